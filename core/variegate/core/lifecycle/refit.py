"""Fit an index to its items: codes and cells, colour links where they gain, and calibration.

A build ends with this. After many writes it runs again, beside later writes.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from variegate.core.calibration.calibrator import calibrate
from variegate.core.calibration.gauge import still_holds
from variegate.core.calibration.trials import Sample, Trials
from variegate.core.compiled.item_structs import Rows
from variegate.core.compiled.workers import Progress
from variegate.core.graph.clustering import Centroids, Encoder, RowList
from variegate.core.graph.codebook import fit_codebook, sample_size, typical_variance
from variegate.core.graph.graph_structs import DEGREE, NO_LINK, Codebook
from variegate.core.items.arrays import aligned_zeros
from variegate.core.items.precision import stored_copy
from variegate.core.items.vectors import as_rows, vectors_at
from variegate.core.lifecycle.insertion import insert
from variegate.core.query.request import Request
from variegate.core.query.runner import Runner
from variegate.core.query.search_structs import BY_GRAPH, WORK, Effort
from variegate.core.recall.curves import Calibration
from variegate.core.state.cells import Cells
from variegate.core.state.item_graph import MIN_ITEMS, PLAIN, ItemGraph, Links
from variegate.core.state.recycler import Lease
from variegate.core.state.snapshot import Snapshot

_DUE_SHARE = 0.4
"""Of the items at the last fit: how many must be written, deleted or recoloured before the next."""
_MISFIT = 1.5
"""The items are encoded afresh once their codes err so many times as much, in variance."""
_RECOLORED_SHARE = 0.25
_COLOR_LINKS_GAIN = 2.5
"""A field gets colour links if one hit a colour costs so many times a plain walk."""
_PROBING = Effort(BY_GRAPH, 0.0, 0.0, 1e6, budget=1e6)
_PROBED_QUERIES, _PROBED_HITS = 64, 100


def is_due(snapshot: Snapshot) -> bool:
    if snapshot.live_count < MIN_ITEMS:
        return False
    changed = snapshot.written_count + max(snapshot.recolored.values(), default=0)
    return snapshot.item_graph is None or changed > _DUE_SHARE * snapshot.fitted_count


def codebook_for(vectors: Rows, rows: RowList, rng: np.random.Generator) -> Codebook:
    sample = rng.choice(rows, min(sample_size(vectors.dimension), len(rows)), replace=False)
    return fit_codebook(vectors_at(vectors, sample), vectors.metric, rng)


def no_links(row_count: int) -> Links:
    links = aligned_zeros((row_count, DEGREE), np.int32)
    links[:] = NO_LINK
    return links


def unlinked_graph(
    encoder: Encoder, centroids: Centroids, rows: RowList, homes: RowList
) -> ItemGraph:
    every_home = np.zeros(len(encoder.codes), np.int32)
    every_home[rows], cells = homes, Cells.of(centroids, rows, homes)
    is_linked = np.zeros(len(encoder.codes), np.uint8)
    graph = ItemGraph(encoder.codebook, encoder.codes, cells, every_home, is_linked, {}, rows[:0])
    return graph.with_radii(np.arange(len(cells.sizes)))


def _fits(snapshot: Snapshot, graph: ItemGraph, fresh: Codebook, rng: np.random.Generator) -> bool:
    """Whether the graph's codes are about as good as `fresh` ones, for items that neither saw."""
    rows, vectors = rng.choice(snapshot.live_rows(), MIN_ITEMS), snapshot.items.vectors
    sample = stored_copy(vectors_at(vectors, rows), vectors.dtype)
    codes = np.empty((len(rows), fresh.width), np.uint8)
    encoder = Encoder(as_rows(sample, snapshot.options.metric, vectors.dtype), fresh, codes)
    encoder.place(np.arange(len(rows), dtype=np.int32), Centroids.none(fresh.width))
    variance = typical_variance(graph.codebook, graph.codes[rows])
    return variance <= _MISFIT * typical_variance(fresh, codes)


def _with_fitting_codes(snapshot: Snapshot, threads: int, progress: Progress) -> ItemGraph:
    """New codes come with no links: those that the old codes chose are as poor as they were."""
    rng, rows = np.random.default_rng(snapshot.options.seed), snapshot.live_rows()
    old, vectors = snapshot.item_graph, snapshot.items.vectors
    codebook = codebook_for(vectors, rows, rng)
    if old is not None and _fits(snapshot, old, codebook, rng):
        return replace(old, cells=replace(old.cells, centroids=old.cells.centroids.regrouped(rng)))
    codes = aligned_zeros((snapshot.items.row_count, codebook.width), np.uint8)
    encoder = Encoder(vectors, codebook, codes, threads)
    centroids = encoder.cluster(rows, rng, progress)
    return unlinked_graph(encoder, centroids, rows, encoder.place(rows, centroids, progress))


def _gains_by_links(trials: Trials, sample: Sample, field: int) -> bool:
    """Where neighbourhoods have few colours, plain links lead to the same ones again and again."""
    plain, capped = (
        trials.run(Request(_PROBED_HITS, caps), _PROBING, sample).reports[:, WORK].mean()
        for caps in ((), ((field, 1),))
    )
    return bool(capped > _COLOR_LINKS_GAIN * plain)


def with_links(
    snapshot: Snapshot, graph: ItemGraph | None, runner: Runner, threads: int, progress: Progress
) -> Snapshot:
    """With this graph, the tables of links that it lacks or has outlived."""
    if graph is not None:
        rng = np.random.default_rng(snapshot.options.seed)
        # Later writes change the shared mask, so these tables go by one of their own.
        is_linked = snapshot.items.alive[: snapshot.items.row_count] * np.uint8(
            PLAIN in graph.links
        )
        stale = [
            n
            for n, count in snapshot.recolored.items()
            if count > _RECOLORED_SHARE * snapshot.live_count
        ]
        links = {name: table for name, table in graph.links.items() if name not in stale}
        graph = replace(graph, is_linked=is_linked).with_typical_radius()
        sample = Sample.of_items(snapshot, rng)
        for field, name in enumerate((PLAIN, *snapshot.field_names), -1):
            snapshot = snapshot.with_graph(replace(graph, links=links)) if links else snapshot
            trials = Trials(snapshot, runner, threads)
            if name in links or (
                links and not _gains_by_links(trials, sample[:_PROBED_QUERIES], field)
            ):
                continue
            links = links | {name: no_links(snapshot.items.row_count)}
            snapshot = snapshot.with_graph(replace(graph, links=links))
            insert(
                snapshot,
                runner,
                rng.permutation(snapshot.live_rows()),
                [name],
                0,
                threads,
                progress,
            )
    return snapshot


def calibrated(snapshot: Snapshot, calibration: Calibration) -> Snapshot:
    return replace(
        snapshot,
        calibration=calibration,
        fitted_count=snapshot.live_count,
        written_count=0,
        recolored={},
    ).readied()


def _new_links(fit: Snapshot, before: Snapshot) -> dict[str, Links]:
    old = before.item_graph.links if before.item_graph else {}
    return {n: table for n, table in fit.linked_graph.links.items() if old.get(n) is not table}


def _follows(now: Snapshot, before: Snapshot) -> bool:
    return now.schema_version == before.schema_version and now.recycler is before.recycler


def refitted(
    latest: Callable[[], Snapshot], runner: Runner, threads: int, progress: Progress
) -> tuple[Snapshot, Snapshot]:
    """A fit, and the version that it was made of. It changes nothing that versions share."""
    before = latest()
    graph = _with_fitting_codes(before, threads, progress)
    if graph.links and still_holds(Trials(fit := before.with_graph(graph), runner, threads)):
        return calibrated(fit, before.calibration), before
    fit = with_links(before, graph, runner, threads, progress)
    if _new_links(fit, before):
        return calibrated(fit, calibrate(lambda: fit, runner, threads, progress)), before
    # Calibration alone can move on with the writes, so these need hold no rows.
    fit, before = replace(fit, lease=Lease()), replace(before, lease=Lease())

    def followed() -> Snapshot:
        if not _follows(now := latest(), before) or now.live_count < MIN_ITEMS:
            return fit
        radius = fit.linked_graph.typical_radius
        return now.with_graph(replace(now.linked_graph, typical_radius=radius))

    return calibrated(fit, calibrate(followed, runner, threads, progress)), before


def caught_up(fit: Snapshot, before: Snapshot, now: Snapshot) -> Snapshot:
    """The latest version with `fit`, which was made of `before`.

    If it has new links, that has been held, and so none of its rows has been used again.
    """
    if not _follows(now, before):
        return now
    new, old, latest = fit.linked_graph, before.item_graph, now.item_graph
    was, count = before.items.alive[: before.items.row_count], now.items.row_count
    change = now.items.alive[:count].astype(np.int8) - np.pad(was, (0, count - len(was))).view(
        np.int8
    )
    dead, born = (np.flatnonzero(change == sign).astype(np.int32) for sign in (-1, 1))
    fresh = _new_links(fit, before)
    if fresh and len(dead):
        now.recycler.mend_again()
    if old is None or latest is None:
        graph = replace(new, extremes={}).with_room(count)
        graph = graph.written(now.items.vectors, dead, born, ())
    else:
        graph = latest
        if new.codes is not old.codes:
            graph = replace(new, is_linked=latest.is_linked, links={}, extremes={}).with_room(count)
            graph = graph.moved(now.items.vectors, dead, born, ())
        elif latest.cells.centroids is old.cells.centroids:
            graph = replace(graph, cells=replace(graph.cells, centroids=new.cells.centroids))
        else:
            regrouped = latest.cells.centroids.regrouped(np.random.default_rng(now.options.seed))
            graph = replace(graph, cells=replace(graph.cells, centroids=regrouped))
        kept = {name: table for name, table in latest.links.items() if name in new.links}
        graph = replace(graph, links=kept | fresh, typical_radius=new.typical_radius)
        graph = graph.with_room(count)
        for name in fresh:
            graph.links[name][born] = NO_LINK
        graph = graph.with_backlog(np.union1d(latest.backlog, born) if fresh else latest.backlog)
    recolored = {name: n - before.recolored.get(name, 0) for name, n in now.recolored.items()}
    return replace(
        now,
        calibration=fit.calibration,
        fitted_count=fit.fitted_count,
        written_count=now.written_count - before.written_count,
        recolored=recolored,
    ).with_graph(graph)
