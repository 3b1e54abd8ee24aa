"""A small shop, random searches of it, and their answers by plain NumPy."""

from collections import Counter

import numpy as np

from variegate.common.sharding import shard_of
from variegate.core import Index

DIMENSION = 6


class Shop:
    def __init__(self, size, text_ids=False):
        rng = np.random.default_rng(size)
        self.vectors = rng.normal(size=(size, DIMENSION)).astype(np.float32)
        self.ids = np.array([f"ad-{n}" for n in range(size)] if text_ids else range(size), object)
        self.fields = {
            "seller": np.array([f"s{n}" if n else "" for n in rng.zipf(1.4, size) % 60], object),
            "brand": rng.integers(9, size=size).astype(str).astype(object),
            "ends": np.where(rng.random(size) < 0.3, np.nan, rng.random(size)),
            "bid": rng.random(size),
        }
        self.alive = np.ones(size, bool)

    def columns(self, rows):
        return {
            "colors": {name: self.fields[name][rows] for name in ("seller", "brand")},
            "numbers": {name: self.fields[name][rows] for name in ("ends", "bid")},
        }

    def index(self, part=0, count=1):
        rows = np.flatnonzero(shard_of(self.ids.astype(str).tolist(), count) == part)
        return Index.build(
            self.vectors[rows],
            ids=self.ids[rows].tolist(),
            row_numbers=rows,
            shard=(part, count),
            threads=1,
            **self.columns(rows),
        )

    def write(self, rng, *targets):
        """Move some items, and delete others."""
        moved, gone = np.split(rng.choice(np.flatnonzero(self.alive), 30, replace=False), 2)
        self.vectors[moved], self.alive[gone] = rng.normal(size=(15, DIMENSION)), False
        for target in targets:
            target.upsert(self.ids[moved].tolist(), self.vectors[moved], **self.columns(moved))
            target.delete(self.ids[gone].tolist())

    def some_ids(self, rng, count):
        return rng.choice(self.ids, count).tolist()

    def options(self, rng):
        choices = {
            "caps": [{"seller": 1}, {"brand": 2}, {"seller": 2, "brand": 3}],
            "separation": [1.2],
            "where_not": [{"brand": ["3"]}],
            "between": [{"ends": (0.5, None)}],
            "max_distance": [1.5],
            "boost": [{"bid": 0.7}],
            "only_ids": [self.some_ids(rng, count) for count in (0, 9, 150, 600)],
            "shown_ids": [self.some_ids(rng, 4)],
            "exclude_ids": [self.some_ids(rng, 40)],
            "diversity": [0.0, 0.3, 0.6, 1.0],
        }
        options = {
            name: values[rng.integers(len(values))]
            for name, values in choices.items()
            if rng.random() < 0.35
        }
        if "between" in options and rng.random() < 0.7:
            options["or_missing"] = ["ends"]
        if "diversity" in options and rng.random() < 0.5:
            options["candidates"] = int(rng.integers(12, 40))
        return options

    def rows(self, ids):
        return np.flatnonzero(np.isin(self.ids, np.array(ids, object)) & self.alive)

    def filters(self, options):
        """Which rows pass each, by the name that `explain` gives it."""
        passes = {}
        for name, values in options.get("where_not", {}).items():
            passes[name] = ~np.isin(self.fields[name], values)
        for name, (low, _) in options.get("between", {}).items():
            may_miss = name in options.get("or_missing", ())
            passes[name] = (self.fields[name] >= low) | np.isnan(self.fields[name]) & may_miss
        for name in ("only_ids", "exclude_ids", "shown_ids"):
            if name in options:
                listed = np.isin(np.arange(len(self.ids)), self.rows(options[name]))
                passes[name] = listed == (name == "only_ids")
        return passes

    def eligible(self, options):
        return np.all([self.alive, *self.filters(options).values()], axis=0)

    def scores(self, queries, options):
        """And the query that each row belongs to."""
        gaps = np.linalg.norm(self.vectors[:, None].astype(float) - np.atleast_2d(queries), axis=2)
        boost = options.get("boost", {}).get("bid", 0) * self.fields["bid"]
        return gaps.min(1).astype(np.float32) - boost, gaps.argmin(1)

    def gaps(self, row, others):
        return np.linalg.norm(self.vectors[others].astype(float) - self.vectors[row], axis=1)

    def refusal(self, row, before, options):
        """Why the rules keep a row from following those before it, if they do."""
        for name, limit in options.get("caps", {}).items():
            values = self.fields[name]
            if values[row] and np.count_nonzero(values[before] == values[row]) >= limit:
                return "capped", name
        if (self.gaps(row, before) < options.get("separation", 0)).any():
            return "too_close", None
        return None

    def answer(self, queries, k, options, per_query=None):
        scores, owners = self.scores(queries, options)
        diversity, shown = options.get("diversity"), self.rows(options.get("shown_ids", []))
        count = options.get("candidates", 4 * k) if diversity else k
        is_near = self.scores(queries, {})[0] <= options.get("max_distance", np.inf)
        eligible, hits, owned = np.flatnonzero(self.eligible(options) & is_near), [], Counter()
        for row in eligible[np.argsort(scores[eligible])]:
            if len(hits) == count:
                break
            if owned[owners[row]] != per_query and not self.refusal(row, [*shown, *hits], options):
                hits.append(row)
                owned[owners[row]] += 1
        if not diversity:
            return hits
        taken = hits[:1]

        def cost(row):
            return (1 - diversity) * scores[row] - diversity * self.gaps(row, taken).min()

        while len(taken) < min(k, len(hits)):
            taken.append(min((row for row in hits if row not in taken), key=cost))
        return taken

    def reasons(self, query, rows, k, options):
        scores, shown = self.scores(query, options)[0], self.rows(options.get("shown_ids", []))
        hits = walked = self.answer(query, k, options)
        if options.get("diversity"):
            walked = self.answer(
                query, options.get("candidates", 4 * k), options | {"diversity": 0}
            )
        filters = self.filters(options)

        def reason(row):
            if row in hits or not self.alive[row]:
                return "hit" if row in hits else "absent", None
            for name in sorted(filters, key="only_ids".__eq__):
                if not filters[name][row]:
                    return "filtered", name
            if self.scores(query, {})[0][row] > options.get("max_distance", np.inf):
                return "too_far", "max_distance"
            if row in walked[:k]:
                return "too_close", None
            before = [*shown, *(hit for hit in walked if scores[hit] < scores[row])]
            return self.refusal(row, before, options) or ("outranked", None)

        return list(map(reason, rows))

    def check(self, hits, queries, k, options, per_query=None):
        rows = self.answer(queries, k, options, per_query)
        assert (hits.ids.tolist() if hits.keys is None else hits.keys) == self.ids[rows].tolist()
        np.testing.assert_allclose(hits.scores, self.scores(queries, options)[0][rows], atol=1e-6)
        assert hits.outcome.name == ("FULL" if len(rows) == k else "EXHAUSTED")
        assert (
            hits.colors == self.fields[next(iter(options.get("caps", ["seller"])))][rows].tolist()
        )
        assert hits.details is None
        if "separation" in options and len(rows) > 1:
            least = min(np.sort(self.gaps(row, rows))[1] for row in rows)
            np.testing.assert_allclose(hits.separation, least, rtol=1e-6)
        return rows
