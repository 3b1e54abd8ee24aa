"""The default index of one version: codes, cells and links.

Versions share the arrays that have a row for each item, and those change in place. That is safe,
because a row is written only while no version has it alive, and any link is a valid one to follow.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.item_structs import Rows
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.structs import addresses_of
from variegate.core.graph.cell_kernels import center_cells, measure_extremes, measure_radii
from variegate.core.graph.clustering import Encoder, RowList
from variegate.core.graph.codebook import Codes
from variegate.core.graph.graph_structs import NO_LINK, Codebook, Estimator, Graph, Shortlist
from variegate.core.items.arrays import with_room
from variegate.core.state.cells import Cells
from variegate.core.state.numbers import NumberField

MIN_ITEMS = 1024
"""Below this, measuring every item is about as quick as a graph."""
PLAIN = ""
"""The name of the links that are for no colour field."""

Links = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class ItemGraph:
    codebook: Codebook
    codes: Codes
    cells: Cells
    homes: RowList
    """Each live row's cell. Only the writer reads this and the next."""
    is_linked: NDArray[np.uint8]
    links: Mapping[str, Links]
    """`PLAIN`, and each colour field that has its own."""
    unlinked: RowList
    linked_count: NDArray[np.int64] = field(default_factory=lambda: np.zeros(1, np.int64))
    """As in `Graph`. It grows in place, so that linking need make no new version."""
    radii: NDArray[np.float32] = field(default_factory=lambda: np.zeros(LANES, np.float32))
    typical_radius: float = 0.0
    """As calibration found it, so that a few far items in many cells do not change its units."""
    extremes: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)

    @property
    def backlog(self) -> RowList:
        """The rows that wait for their links."""
        return self.unlinked[self.linked_count[0] :]

    def with_backlog(self, rows: RowList) -> "ItemGraph":
        return replace(self, unlinked=rows.astype(np.int32), linked_count=np.zeros(1, np.int64))

    def with_room(self, row_count: int) -> "ItemGraph":
        """With a backlog of its own, as older versions will not see the links in any copy."""
        return replace(
            self,
            codes=with_room(self.codes, row_count),
            homes=with_room(self.homes, row_count),
            is_linked=with_room(self.is_linked, row_count),
            links={name: with_room(links, row_count) for name, links in self.links.items()},
        ).with_backlog(self.backlog)

    def written(
        self, vectors: Rows, dead: RowList, born: RowList, numbers: Sequence[NumberField]
    ) -> "ItemGraph":
        """Without some rows, and with others in their cells, where every search finds them."""
        graph, backlog = self.with_room(int(born.max(initial=-1)) + 1), self.backlog
        graph.is_linked[dead] = graph.is_linked[born] = 0
        for links in graph.links.values():
            links[born] = NO_LINK
        # In no order, since links that come topic by topic have few long ones among them.
        arrivals = np.random.default_rng(len(born)).permutation(born)
        graph = graph.with_backlog(np.append(backlog[~np.isin(backlog, dead)], arrivals))
        return graph.moved(vectors, dead, born, numbers)

    def moved(
        self, vectors: Rows, leaving: RowList, coming: RowList, numbers: Sequence[NumberField]
    ) -> "ItemGraph":
        """With some rows out of their cells, and some encoded and put in the nearest."""
        homes, encoder = self.homes[leaving], Encoder(vectors, self.codebook, self.codes)
        self.homes[coming] = encoder.place(coming, self.cells.centroids) if len(coming) else 0
        rows, homes = np.append(leaving, coming), np.append(homes, self.homes[coming])
        cells = self.cells.toggled(rows, homes, np.repeat([-1, 1], [len(leaving), len(coming)]))
        touched = np.flatnonzero(np.bincount(homes))
        return (
            replace(self, cells=cells)
            ._centered(touched)
            .with_radii(touched)
            .with_extremes(numbers, touched)
        )

    def _members(self, cells: NDArray[Any]) -> tuple[Shortlist, RowList]:
        return Shortlist.of(int(self.cells.sizes[cells].max(initial=0))), cells.astype(np.int32)

    def _centered(self, cells: NDArray[Any]) -> "ItemGraph":
        """Or a scan would have no sign of the items of a new topic."""
        centroids, estimator = self.cells.centroids.copied(), Estimator.of(1)
        graph = replace(self, cells=replace(self.cells, centroids=centroids))
        members, cells = self._members(cells)
        center_cells(graph._unlinked_view.address, estimator.address, members.address, cells)
        return graph

    def with_radii(self, cells: NDArray[Any]) -> "ItemGraph":
        radii = np.zeros(len(self.cells.sizes) + LANES, np.float32)
        radii[: len(self.radii)] = self.radii
        graph, estimator = replace(self, radii=radii), Estimator.of(1)
        members, cells = self._members(cells)
        measure_radii(graph._unlinked_view.address, estimator.address, members.address, cells)
        return graph

    def with_typical_radius(self) -> "ItemGraph":
        radii = self.radii[:-LANES][self.cells.sizes > 0]
        return replace(self, typical_radius=float(np.median(radii)) if len(radii) else 0.0)

    def with_extremes(self, numbers: Iterable[NumberField], cells: NDArray[Any]) -> "ItemGraph":
        """Of these fields: in these cells, or in all for a field that is new."""
        extremes, count = dict(self.extremes), len(self.cells.sizes)
        for number in numbers:
            known = extremes.get(number.name, np.empty((0, 2)))
            members, which = self._members(cells if len(known) else np.arange(count))
            pairs = extremes[number.name] = np.vstack([known, np.zeros((count - len(known), 2))])
            values = number.column.values.ctypes.data
            measure_extremes(self._unlinked_view.address, members.address, which, values, pairs)
        return replace(self, extremes=extremes)

    def without_field(self, name: str) -> "ItemGraph":
        return replace(
            self,
            links={own: links for own, links in self.links.items() if own != name},
            extremes={own: pairs for own, pairs in self.extremes.items() if own != name},
        )

    def _view(self, codebook: Codebook, **parts: Any) -> Graph:
        members = self.cells.members
        parts |= {"spans": members.spans.values, "blocks": members.pool.values, "radii": self.radii}
        return self.cells.centroids.graph(codebook, self.codes, **parts)

    @cached_property
    def _unlinked_view(self) -> Graph:
        return self._view(self.codebook)

    def view(self, colors: Sequence[str], numbers: Sequence[str]) -> Graph:
        """For searches of an index that has these fields."""
        tables = (self.links.get(name) for name in (PLAIN, *colors))
        return self._view(
            self.codebook,
            links=addresses_of(tables),
            unlinked=self.unlinked,
            unlinked_count=len(self.unlinked),
            linked_count=self.linked_count,
            typical_radius=self.typical_radius,
            extremes=addresses_of(self.extremes[name] for name in numbers),
        )

    def size_bytes(self, row_count: int) -> int:
        shared: list[NDArray[Any]] = [self.codes, *self.links.values()]
        fixed = self.codebook.axes, self.cells.centroids.codes
        return sum(one[:row_count].nbytes for one in shared) + sum(one.nbytes for one in fixed)
