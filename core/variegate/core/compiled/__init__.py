"""What every kernel uses: the jit decorators, structs, lanes, distances and threads.

It imports no other part of the engine.
"""
