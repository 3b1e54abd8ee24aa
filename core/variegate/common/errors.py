"""The errors that Variegate raises on purpose."""

import reprlib


class VariegateError(Exception):
    """A failure whose message is fit to show a user as it stands."""


class InvalidArgumentError(VariegateError, ValueError):
    """A caller's mistake: a bad argument or input file. `INVALID_ARGUMENT` on the wire."""


class FieldError(InvalidArgumentError):
    """A call that does not fit the index's fields. A router may know them from before a change."""


class IndexFileError(VariegateError, ValueError):
    """A folder that holds no index, or a damaged, cut-off or newer one."""


class WriteError(VariegateError, OSError):
    """A write that could not be made durable, and so did not happen."""


_short = reprlib.Repr()
_short.maxstring = _short.maxother = 80
_short.maxlist = 20


def quoted(value: object) -> str:
    """Show a user's value in a message: short, and with control characters escaped."""
    return _short.repr(value)
