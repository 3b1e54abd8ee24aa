"""One request's trip, in order: `request`, `planning`, `running`, `kernel`, `answers`.

It is the only part that joins sources to rules.
"""
