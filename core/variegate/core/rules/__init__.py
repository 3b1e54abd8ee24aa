"""The pool of candidates and the walk over it: caps, separation and radius.

It knows nothing of where candidates come from.
"""
