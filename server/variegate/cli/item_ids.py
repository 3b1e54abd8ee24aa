"""Ids as they are typed, for `get` and `update`."""

from collections.abc import Sequence

import click

from variegate.common.errors import quoted


def typed_ids(texts: Sequence[str], text_ids: bool) -> list[str] | list[int]:
    """As the index has them, each once."""
    from variegate.common.sharding import is_integer_text

    distinct = list(dict.fromkeys(texts))
    if text_ids:
        return distinct
    for text in distinct:
        if not is_integer_text(text):
            raise click.UsageError(f"the index has integer ids, and {quoted(text)} is not one")
    return list(map(int, distinct))
