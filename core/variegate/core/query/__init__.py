"""One request's trip, in order: `request`, `parameters`, `binder`, `kernel`, `answers`.

It is the only part that joins sources to rules.
"""
