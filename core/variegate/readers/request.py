"""What a build asks to have read, and what it gets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import TagColumn
from variegate.common.columns import ColorColumn
from variegate.core.items.columns import Ids
from variegate.readers.collectors.ids import Shard
from variegate.readers.tables.text import TextOptions


@dataclass(frozen=True, slots=True)
class Request:
    """What to read, in the terms of `variegate build`."""

    source: Path | Sequence[Path]
    """Files, globs or folders."""
    vector: str | None = None
    id: str | None = None
    """A column or a file."""
    colors: Mapping[str, str | None] = field(default_factory=dict)
    """For each field, its file or column; None for the column of the field's name."""
    diversity_vectors: str | None = None
    """A column or a file."""
    metric: str | None = None
    """None for the one that the file states, or else l2."""
    diversity_metric: str | None = None
    shard: Shard | None = None
    text: TextOptions = field(default_factory=TextOptions)
    scratch: Path | None = None
    """A folder for vectors that must be converted."""
    numbers: Mapping[str, str | None] = field(default_factory=dict)
    tags: Mapping[str, str | None] = field(default_factory=dict)
    payloads: Mapping[str, str | None] = field(default_factory=dict)
    tag_separator: str | None = None
    """Between the tags in a cell of text. None means to work it out, and "" that there is none."""
    with_vectors: bool = True
    """False to read only ids and fields. The vectors then have no numbers."""
    is_update: bool = False
    """Then only the fields named here are read, whichever others an export has."""
    model: str | None = None
    """None for the one that the file states, if any."""
    precision: str | None = None
    """None for the one that an export states, or else float32."""


@dataclass(frozen=True, slots=True)
class SourceItems:
    """The arguments of `Index.build`, and what to tell the user about them."""

    vectors: NDArray[Any]
    """Read-only where they are many: a map of the source or of a scratch file."""
    ids: Ids | None
    colors: dict[str, ColorColumn]
    diversity_vectors: NDArray[Any] | None
    row_numbers: NDArray[np.int64] | None
    """Where a shard's items lie in the source."""
    metric: str
    source_count: int
    vector_name: str
    notes: list[str]
    """Choices made in reading that the user should check."""
    numbers: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    tags: dict[str, TagColumn] = field(default_factory=dict)
    payloads: dict[str, list[str]] = field(default_factory=dict)
    precision: str = "float32"
    diversity_metric: str | None = None
    model: str | None = None
