"""The front door. Every argument is checked here, once."""

import os
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import numpy as np

from variegate.common import explanation, steps
from variegate.common.arguments import SearchOptions, check_interest_count
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.explanation import Explanation
from variegate.common.filters import Filters
from variegate.common.hits import Hits
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.core import storage
from variegate.core.calibration.trials import MAX_SAMPLE_QUERIES
from variegate.core.compiled.workers import Progress, no_progress
from variegate.core.items.changes import Change
from variegate.core.items.checks import whole_number
from variegate.core.items.options import Options
from variegate.core.items.queries import checked_queries, typed_queries
from variegate.core.lifecycle.builder import build_snapshot
from variegate.core.lifecycle.intake import checked_catalogue
from variegate.core.lifecycle.selections import scanned
from variegate.core.lifecycle.versioned_index import VersionedIndex, checked_threads
from variegate.core.state.description import describe
from variegate.core.state.retrieval import items_at, live_rows

Fields = Mapping[str, Any] | None
"""A value per item, by the name of the field."""


class Index(VersionedIndex):
    """Vectors, their colours, and the means to search them under a rule of diversity.

    Make one with `build` or `load`. Any number of threads may search it, also during writes.
    """

    @classmethod
    def build(
        cls,
        vectors: Any,
        *,
        colors: Fields = None,
        numbers: Fields = None,
        tags: Fields = None,
        payloads: Fields = None,
        ids: Any = None,
        text_ids: bool | None = None,
        metric: str = "l2",
        precision: str = "float32",
        model: str | None = None,
        diversity_vectors: Any = None,
        diversity_metric: str | None = None,
        method: str = "auto",
        degree: int = Options.degree,
        list_size: int = Options.list_size,
        alpha: float | None = None,
        m: int = Options.m,
        k: int | None = None,
        k_prime: int | None = None,
        threads: int | None = None,
        seed: int = 0,
        sample_queries: Any = None,
        shard: tuple[int, int] | None = None,
        row_numbers: Any = None,
        progress: Progress = no_progress,
    ) -> "Index":
        """Index a row of `vectors` per item; `colors` maps each field's name to a value per item.

        So do `numbers` (for `between` and `boost`), `tags` (a list of texts per item, for `where`)
        and `payloads` (text that is only returned). `text_ids` says which kind of id an index
        with no items yet will take; with items, it must agree with `ids`.

        `precision` may be "float16" or "int8", and the index then holds only rounded vectors.
        `model` labels the embedding model, so that a server can refuse callers of another.

        `degree`, `list_size`, `alpha` and `m` are the paper's R, L, α and m, for its methods;
        `k` and `k_prime` are what `provable` is built for. Recall is calibrated on
        `sample_queries`, or else on items. `shard=(I, N)` records that these items are part I of
        N, and `row_numbers` then gives their ids where `ids` does not give integers.
        """
        if diversity_metric is None:
            diversity_metric = "cosine" if metric == "ip" else metric
        options = Options(
            metric,
            diversity_metric,
            method,
            degree,
            list_size,
            alpha,
            m,
            k,
            k_prime,
            seed,
            *(shard or (0, 1)),
            precision=precision,
            model="" if model is None else model,
        )
        thread_count = checked_threads(threads)
        fields = {"colors": colors, "numbers": numbers, "tags": tags, "payloads": payloads}
        catalogue = checked_catalogue(
            options, vectors, fields, ids, diversity_vectors, row_numbers, text_ids
        )
        if sample_queries is not None:
            sample_queries = checked_queries(
                sample_queries, "sample_queries", metric, catalogue.vectors.shape[1]
            )
            if not len(sample_queries):
                raise InvalidArgumentError(
                    "sample_queries is empty; leave it out to calibrate on items"
                )
            sample_queries = (
                np.random.default_rng(seed).permutation(sample_queries)[:MAX_SAMPLE_QUERIES].copy()
            )
        return cls(build_snapshot(catalogue, options, sample_queries, thread_count, progress))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, progress: Progress = no_progress) -> "Index":
        """Check and memory-map a saved index, with the writes that a server has logged there.

        One of an older format is linked afresh, which takes as long as a build.
        """
        bundle, changes = storage.load(path)
        index = cls.from_bundle(bundle, progress)
        for change in changes:
            index.apply(change)
        index.settle(progress)
        return index

    def save(self, path: str | os.PathLike[str], *, discard_writes: bool = False) -> None:
        """Write the index to a folder, atomically.

        A folder with acknowledged writes that this index lacks is refused, unless `discard_writes`.
        """
        self._rebuild_paper_graph(0)
        pending = self.pending_count
        storage.save(path, self.to_bundle(), discard_writes=discard_writes)
        self.note_saved(pending)

    def __repr__(self) -> str:
        snapshot = self._snapshot
        return (
            f"<Index of {len(self)} × {snapshot.items.vectors.dimension}, "
            f"{snapshot.options.metric}, fields {quoted(list(snapshot.fields_by_name))}>"
        )

    def describe(self) -> IndexInfo:
        return describe(self._snapshot)

    def search(self, query: Any, k: int = 10, **options: Unpack[SearchOptions]) -> Hits:
        """Up to `k` items, nearest first, under a rule that always holds.

        With `color`, at most `k_prime` hits share a value of that field. With `separation`, at
        most `k_prime` lie closer than that to any hit. With `radius`, the hits lie within it, as
        far apart as can be found. `caps` limits several fields at once; `where`, `where_not`,
        `between` and `exclude_ids` choose the eligible items. `boost` ranks them by distance less a
        weighted sum of numbers. `shown_ids` are the hits of earlier pages, and `returning` names
        fields to send back. `recall` (0.95), `list_size` or `exact` sets the effort.

        `cap_penalty` lets caps give way at a price, and `max_distance` cuts the answer off.
        `at_most` and `at_least` are quotas for named values. With `group_size`, k counts colours.
        """
        return self.prepare(k, options).search(query)

    def search_batch(
        self,
        queries: Any,
        k: int = 10,
        *,
        threads: int | None = None,
        **options: Unpack[SearchOptions],
    ) -> list[Hits]:
        """`search` for each row of `queries`, on all cores unless `threads` is given."""
        return self.prepare(k, options).search_batch(queries, checked_threads(threads))

    def search_any(
        self,
        queries: Any,
        k: int = 10,
        per_query: int | None = None,
        **options: Unpack[SearchOptions],
    ) -> Hits:
        """One answer for several vectors, with the rules held across the whole of it.

        An item belongs to the nearest of them, which `query_indices` names, and that is its
        distance. At most `per_query` hits belong to one vector.
        """
        own = self._snapshot
        rows = typed_queries(queries, "queries", own.options.metric, own.items.vectors.dimension)
        check_interest_count(len(rows))
        several = {**options, "other_queries": rows[1:], "per_query": per_query}
        return self.prepare(k, several).search(rows[0])

    def search_like(self, id: int | str, k: int = 10, **options: Unpack[SearchOptions]) -> Hits:
        """`search` with an item's vector as the query, and that item left out."""
        return steps.run(steps.search_like(id, k, options), self)

    def explain(
        self, query: Any, ids: Any, k: int = 10, **options: Unpack[SearchOptions]
    ) -> list[Explanation]:
        """For each id, why it is or is not a hit of that search. It may cost two exact searches."""
        return steps.run(explanation.explain(query, ids, k, options), self)

    def upsert(
        self,
        ids: Any,
        vectors: Any,
        *,
        colors: Fields = None,
        numbers: Fields = None,
        tags: Fields = None,
        payloads: Fields = None,
        diversity_vectors: Any = None,
    ) -> None:
        """Add or replace whole items: all of them or, on an error, none. `save` makes it last."""
        fields = {"colors": colors, "numbers": numbers, "tags": tags, "payloads": payloads}
        given = Change.upsert(ids, vectors, diversity_vectors=diversity_vectors, **fields)
        self._write(self.prepare_write(given))

    def update(
        self,
        ids: Any,
        *,
        vectors: Any = None,
        colors: Fields = None,
        numbers: Fields = None,
        tags: Fields = None,
        payloads: Fields = None,
    ) -> int:
        """Change the vectors or named fields of those items that exist, and return how many did."""
        fields = {"colors": colors, "numbers": numbers, "tags": tags, "payloads": payloads}
        return self._write(self.prepare_write(Change.update(ids, vectors=vectors, **fields)))

    def get(self, ids: Any) -> Items:
        """The vectors and fields of those items that exist, in the order given, each once."""
        snapshot = self._snapshot
        return items_at(snapshot, live_rows(snapshot, ids))

    def delete(self, ids: Any) -> int:
        """Remove items, and return how many of them there were."""
        return self._write(self.prepare_write(Change(ids)))

    def count(self, **filters: Unpack[Filters]) -> int:
        """How many items pass the filters, which are those of `search`."""
        return self.select(filters).count()

    def scan(
        self, batch_size: int = 1000, vectors: bool = True, **filters: Unpack[Filters]
    ) -> Iterator[Items]:
        """The items that pass, in batches. One that is there throughout comes exactly once."""
        size, checked = whole_number("batch_size", batch_size), self.select(filters).filters
        return scanned(lambda: self.select(checked), size, bool(vectors))

    def delete_where(self, **filters: Unpack[Filters]) -> int:
        """Remove the items that pass, at once, and return how many there were."""
        return self._write(self.prepare_write(Change.where(filters)))

    def update_where(
        self,
        *,
        colors: Fields = None,
        numbers: Fields = None,
        tags: Fields = None,
        payloads: Fields = None,
        **filters: Unpack[Filters],
    ) -> int:
        """Give the items that pass one value of each named field, and return their count."""
        fields = {"colors": colors, "numbers": numbers, "tags": tags, "payloads": payloads}
        return self._write(self.prepare_write(Change.where(filters, **fields)))

    def add_field(self, name: str, kind: str) -> None:
        """`kind` is "color", "number", "tags" or "payload". An upsert may leave the field out."""
        self._write(self.prepare_write(Change.of_field(name, kind or "")))

    def drop_field(self, name: str) -> None:
        self._write(self.prepare_write(Change.of_field(name, None)))
