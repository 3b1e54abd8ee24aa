"""Give items codes, and cluster them into cells and regions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.item_structs import Probe, Rows
from variegate.core.compiled.workers import Progress, no_progress, run_chunks
from variegate.core.graph.cell_kernels import encode_rows
from variegate.core.graph.codebook import Codes, between_items, decoded, encoded
from variegate.core.graph.graph_structs import Codebook, Estimator, Graph, Shortlist
from variegate.core.graph.kmeans import kmeans, means, nearest

RowList = NDArray[np.int32]

RETIRED = -1
"""The region of a cell that is no longer in use."""
_SMALLEST_CELL = 100
_SAMPLED_PER_CLUSTER, _REFINEMENTS = 48, 2
_ROWS_AT_ONCE = 4096
_NO_INTS, _NO_LONGS = np.empty(0, np.int32), np.empty(0, np.int64)


def cell_size(item_count: int) -> float:
    """A scan estimates every centroid, so in a large index cells grow as their number does."""
    return max(_SMALLEST_CELL, math.sqrt(item_count) / 4)


@dataclass(frozen=True, eq=False)
class Centroids:
    codes: Codes
    regions: NDArray[np.int32]
    """Each cell's."""
    region_codes: Codes

    @classmethod
    def none(cls, width: int) -> "Centroids":
        return cls(np.empty((0, width), np.uint8), _NO_INTS, np.empty((0, width), np.uint8))

    @cached_property
    def _listed_regions(self) -> tuple[int, Codes, RowList, RowList]:
        cells = np.argsort(self.regions, kind="stable").astype(np.int32)
        cells = cells[self.regions[cells] != RETIRED]
        used, starts = np.unique(self.regions[cells], return_index=True)
        stops = np.append(starts, len(cells)).astype(np.int32)
        return len(used), self.region_codes[used], stops, cells

    def graph(self, codebook: Codebook, codes: Codes, **parts: Any) -> Graph:
        """With no links and no members, unless those `parts` are given."""
        count, region_codes, starts, cells = self._listed_regions
        blank: dict[str, Any] = dict.fromkeys(("links", "spans", "blocks", "extremes"), _NO_LONGS)
        blank |= {"unlinked": _NO_INTS, "unlinked_count": 0, "linked_count": np.zeros(1, np.int64)}
        blank |= {"radii": np.empty(0, np.float32), "typical_radius": 0.0}
        return Graph(
            codebook=codebook,
            codes=codes,
            cell_count=len(self.codes),
            centroids=self.codes,
            region_count=count,
            region_centroids=region_codes,
            region_starts=starts,
            region_cells=cells,
            **blank | parts,
        )

    def copied(self) -> "Centroids":
        """With codes of its own, which may then be changed."""
        copy = replace(self, codes=self.codes.copy())
        vars(copy)["_listed_regions"] = self._listed_regions
        return copy

    def regrouped(self, rng: np.random.Generator) -> "Centroids":
        """With regions that fit the cells as they are now."""
        used = np.flatnonzero(self.regions != RETIRED)
        points, regions = decoded(self.codes[used]), self.regions.copy()
        centers = kmeans(points, _region_count(len(used)), rng)
        regions[used] = nearest(points, centers)
        return Centroids(self.codes, regions, encoded(centers))


def _region_count(cell_count: int) -> int:
    """At which the regions and the cells of the nearest few cost about the same to try."""
    return min(math.ceil(3.5 * math.sqrt(cell_count)), cell_count)


@dataclass(frozen=True)
class Encoder:
    vectors: Rows
    codebook: Codebook
    codes: Codes
    threads: int = 1

    def place(
        self, rows: RowList, centroids: Centroids, progress: Progress = no_progress
    ) -> RowList:
        """Write these rows' codes, and return their cells."""
        graph, dimension = (
            centroids.graph(between_items(self.codebook), self.codes),
            self.vectors.dimension,
        )
        rows, homes = np.array(rows, np.int32), np.zeros(len(rows), np.int32)
        room = len(centroids.codes) + len(centroids.region_codes)

        def work(start: int, stop: int) -> None:
            memory = Probe.of(dimension), Estimator.of(dimension), Shortlist.of(room)
            probe, estimator, cells = (part.address for part in memory)
            some, out = rows[start:stop], homes[start:stop]
            encode_rows(graph.address, self.vectors.address, probe, estimator, cells, some, out)

        run_chunks(work, len(rows), _ROWS_AT_ONCE, self.threads, "Encoding", progress)
        return homes

    def cluster(self, rows: RowList, rng: np.random.Generator, progress: Progress) -> Centroids:
        """Regions first, then each one's cells, and then a few rounds over all of those."""
        count = max(round(len(rows) / cell_size(len(rows))), 1)
        sample = rng.choice(rows, min(count * _SAMPLED_PER_CLUSTER, len(rows)), replace=False)
        progress("Clustering", 0, _REFINEMENTS + 1)
        self.place(np.sort(sample), Centroids.none(self.codebook.width))
        few = sample[: _region_count(count) * _SAMPLED_PER_CLUSTER]
        centers = kmeans(decoded(self.codes[few]), _region_count(count), rng)
        parts = np.array_split(sample, len(sample) // _ROWS_AT_ONCE + 1)
        regions = np.concatenate([nearest(decoded(self.codes[part]), centers) for part in parts])
        cells = [
            kmeans(decoded(self.codes[own]), max(round(count * len(own) / len(sample)), 1), rng)
            for own in _split(sample, regions)
        ]
        centroids, sample = _centroids_of(cells), np.sort(sample)
        for done in range(_REFINEMENTS):
            progress("Clustering", done + 1, _REFINEMENTS + 1)
            homes = self.place(sample, centroids)
            parts = _split(np.arange(len(sample)), centroids.regions[homes])
            centroids = _centroids_of(
                [means(decoded(self.codes[sample[p]]), homes[p]) for p in parts]
            )
        progress("Clustering", _REFINEMENTS + 1, _REFINEMENTS + 1)
        return centroids

    def reclustered(
        self, centroids: Centroids, members: dict[int, RowList], size: float
    ) -> Centroids:
        """With each of these cells centred on its members, split, or retired if it is small."""
        rng, regions = np.random.default_rng(0), centroids.regions.copy()
        points, parents = [], []
        for cell, rows in members.items():
            if len(rows) >= size / 4:
                count = max(round(len(rows) / size), 1) if len(rows) > 2 * size else 1
                points.append(kmeans(decoded(self.codes[rows]), count, rng))
                parents += [regions[cell]] * len(points[-1])
        regions[list(members)] = RETIRED
        if not points:
            return replace(centroids, regions=regions) if (regions != RETIRED).any() else centroids
        spare = max(len(parents) - int(np.count_nonzero(regions == RETIRED)), 0)
        regions = np.pad(regions, (0, spare), constant_values=RETIRED)
        codes = np.pad(centroids.codes, ((0, spare), (0, 0)))
        places = np.flatnonzero(regions == RETIRED)[: len(parents)]
        codes[places], regions[places] = encoded(np.vstack(points)), parents
        return Centroids(codes, regions, centroids.region_codes)


def _split(values: NDArray[Any], labels: NDArray[Any]) -> list[NDArray[Any]]:
    order = np.argsort(labels, kind="stable")
    return np.split(values[order], np.flatnonzero(np.diff(labels[order])) + 1)


def _centroids_of(by_region: list[NDArray[np.float32]]) -> Centroids:
    regions = np.repeat(np.arange(len(by_region), dtype=np.int32), list(map(len, by_region)))
    points = np.vstack(by_region)
    return Centroids(encoded(points), regions, encoded(means(points, regions)))
