"""What each way to shape an answer costs, over one hit of each colour under a hard cap."""

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import click
import numpy as np

from benchmarks.harness import options
from benchmarks.harness.timing import Contender, Pass, interleaved, one_by_one
from variegate.common.hits import recall_of

HARD_CAP, POOL, MMR = "hard cap", "the pool alone", "diversity"
PARTS = ("cap_penalty", "max_distance", "at_most", "at_least", "group_size", "search_any", MMR)
INTERESTS, FAVOURED = 4, 3

Search = Callable[..., Any]
"""Takes a query's number, and more arguments."""


@options.experiment("shaping")
@click.option("-k", type=click.IntRange(min=5), default=100, help="Hits per query.")
@click.option("--cap-penalty", type=click.FloatRange(0), default=0.05)
@click.option("--exact-count", type=options.COUNT, default=100, help="Queries that recall is of.")
def command(run: options.Run, k: int, cap_penalty: float, exact_count: int) -> None:
    """Soft caps, cut-offs, quotas, groups, several interests and MMR, over a hard cap.

    Each is a call of its own at the default effort, and its recall is against `exact=True`.
    --only takes an argument's name. MMR takes k/5 hits from 4k/5, and is set against that pool.
    """
    parts, index = run.parts(PARTS), run.engine().driver.index
    if run.preparing:
        return
    rows, every = range(len(run.dataset.queries)), _searches(run, index, k, cap_penalty)
    searches = {name: every[name] for name in [HARD_CAP, *[POOL] * (MMR in parts), *parts]}

    def one_pass(search: Search) -> Pass:
        search(0)  # Compiles and allocates.
        seconds, _ = one_by_one(partial(search, row) for row in rows)
        return Pass(sum(seconds), [])

    contenders = [
        Contender(name, "default", partial(one_pass, search), promises=True)
        for name, search in searches.items()
    ]
    micros = {
        name: 1e6 * statistics.median(each.seconds for each in passes) / len(rows)
        for name, passes in zip(searches, interleaved(contenders, run.passes), strict=True)
    }
    for name, search in searches.items():
        pairs = [(search(row), search(row, exact=True)) for row in rows[:exact_count]]
        row = {
            "Request": f"`{name}`" if name in PARTS else name,
            "Hits": statistics.fmean(len(found) for found, _ in pairs),
            "Recall": f"{statistics.fmean(recall_of(*pair) for pair in pairs):.3f}",
            "µs": micros[name],
            "Over a hard cap": f"{micros[name] / micros[HARD_CAP]:.2f}×",
            "Adds to its pool": f"{micros[MMR] - micros[POOL]:+,.0f}" if name == MMR else None,
        }
        run.report.row("Shaping an answer", row)


def _searches(run: options.Run, index: Any, k: int, cap_penalty: float) -> dict[str, Search]:
    """The cut-off is the median distance of a last hit. Quotas are for the commonest values.

    The minimum is in the second colour field, if there is one.
    """
    queries, colors = run.dataset.queries, run.dataset.colors
    capped, other = next(iter(colors)), list(colors)[:2][-1]
    shifts = np.arange(INTERESTS) * (len(queries) // INTERESTS)
    interests = queries[(np.arange(len(queries))[:, None] + shifts) % len(queries)]
    reach = np.median([hits.distances[-1] for hits in index.search_batch(queries, k, color=capped)])

    def commonest(field: str, count: int) -> list[str]:
        return [str(code + 1) for code in np.argsort(-np.bincount(colors[field])[1:])[:count]]

    def search(k: int = k, **shape: Any) -> Search:
        return lambda row, **more: index.search(queries[row], k, color=capped, **shape, **more)

    return {
        HARD_CAP: search(),
        POOL: search(4 * (k // 5)),
        "cap_penalty": search(cap_penalty=cap_penalty),
        "max_distance": search(max_distance=float(reach)),
        "at_most": search(at_most={capped: dict.fromkeys(commonest(capped, FAVOURED), 3)}),
        "at_least": search(at_least={other: dict.fromkeys(commonest(other, 1), 2)}),
        "group_size": search(group_size=3),
        "search_any": lambda row, **more: index.search_any(interests[row], k, color=capped, **more),
        MMR: search(k // 5, diversity=0.3, candidates=4 * (k // 5)),
    }
