"""An index as plain data, and back. Kernels trust what passes here, so every size is checked."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from variegate.common.errors import IndexFileError
from variegate.common.limits import MAX_DIMENSION, MAX_ITEMS
from variegate.core.calibration.calibrator import calibrate
from variegate.core.compiled.workers import Progress, core_count
from variegate.core.items.arrays import AnyArray, Streamed
from variegate.core.items.columns import ColorColumn
from variegate.core.items.options import Options
from variegate.core.items.precision import SCALE_BYTES, STORED_TYPES, storage_of
from variegate.core.items.vectors import stored_at
from variegate.core.lifecycle.attribute_bundler import bundled_attributes, read_attributes
from variegate.core.lifecycle.builder import Catalogue, build_snapshot, snapshot_of
from variegate.core.lifecycle.graph_bundler import bundled_graph, read_graph
from variegate.core.paper.methods import load_graph
from variegate.core.query.runner import Runner
from variegate.core.recall.curves import RULE_VERSION, Calibration, curves_shape
from variegate.core.state.snapshot import Snapshot
from variegate.core.storage.bundle import Bundle, require, within

_PAPER = "graph_"


def to_bundle(snapshot: Snapshot, origin: object) -> Bundle:
    """The live rows, cell by cell. Large arrays are read from `snapshot` as they are written."""
    items, graph = snapshot.items, snapshot.item_graph
    rows = snapshot.live_rows() if graph is None else graph.cells.rows()
    colors = [field.codes.values[rows] for field in snapshot.fields]
    arrays: dict[str, AnyArray] = {
        "vectors": Streamed.of(rows, partial(_stored_at, snapshot, "vectors")),
        "ids": items.ids[rows],
        "id_order": np.argsort(items.ids[rows]).astype(np.int32),
        "colors": np.array(colors, np.int32).reshape(len(colors), len(rows)),
        "curves": snapshot.calibration.curves,
    }
    texts = {"fields": list(snapshot.field_names)}
    if items.has_diversity_vectors:
        arrays["diversity_vectors"] = Streamed.of(rows, partial(_stored_at, snapshot, "diversity"))
    if snapshot.sample_queries is not None:
        arrays["sample_queries"] = snapshot.sample_queries
    if snapshot.keys is not None:
        texts["keys"] = snapshot.keys[rows].tolist()
    for number, field in enumerate(snapshot.fields):
        texts[f"labels_{number}"] = field.labels.tolist()
    settings: dict[str, Any] = {
        "options": asdict(snapshot.options),
        "storage": items.vectors.dtype,
        "calibration": {
            "rule_version": RULE_VERSION,
            "graph_recalls": snapshot.calibration.graph_recalls,
            "neighbor_distances": snapshot.calibration.neighbor_distances,
            "readings": snapshot.calibration.readings,
            "fitted_count": snapshot.fitted_count,
            "written_count": snapshot.written_count,
            "recolored": dict(snapshot.recolored),
        },
        "graph": {} if snapshot.paper_graph is None else snapshot.paper_graph.settings(),
        "is_recolored": snapshot.is_recolored,
    }
    if graph is not None:
        settings["codebook"], graph_arrays = bundled_graph(snapshot, rows)
        arrays |= graph_arrays
    if snapshot.paper_graph is not None:
        arrays |= {_PAPER + name: array for name, array in snapshot.paper_graph.arrays().items()}
    more_arrays, more_texts = bundled_attributes(snapshot.attributes, rows)
    return Bundle(settings, arrays | more_arrays, texts | more_texts, origin)


def _stored_at(snapshot: Snapshot, which: str, rows: Any) -> Any:
    """It takes the whole snapshot, which keeps its rows from being used again meanwhile."""
    return stored_at(getattr(snapshot.items, which), rows)


def _vectors(bundle: Bundle, name: str, dtype: Any, count: int | None, extra: int = 0) -> Any:
    vectors = bundle.array(name, dtype, count, None)
    fits = 1 <= vectors.shape[1] - extra <= MAX_DIMENSION and len(vectors) <= MAX_ITEMS
    require(fits, f"{name} has shape {vectors.shape}")
    return vectors


def _catalogue(bundle: Bundle, storage: int) -> Catalogue:
    """The items, which every version of the format stores alike."""
    extra = SCALE_BYTES * (storage == storage_of(np.dtype(np.float32), "int8"))
    vectors = _vectors(bundle, "vectors", STORED_TYPES[storage], None, extra)
    count, names, diversity, keys = len(vectors), bundle.texts["fields"], None, None
    if "diversity_vectors" in bundle.arrays:
        diversity = _vectors(bundle, "diversity_vectors", np.float32, count)
    if "keys" in bundle.texts:
        keys = np.array(bundle.texts["keys"], object)
        require(len(keys) == count, f"there are {len(keys)} text ids for {count} items")
    colors = {}
    for number, codes in enumerate(bundle.array("colors", np.int32, len(names), count)):
        labels = bundle.texts[f"labels_{number}"]
        colors[names[number]] = ColorColumn(within("colour codes", codes, 0, len(labels)), labels)
    ids, attributes = bundle.array("ids", np.int64, count), read_attributes(bundle, count)
    return Catalogue(vectors, diversity, ids, keys, colors, attributes)


def _sample_queries(bundle: Bundle, dimension: int) -> Any:
    if "sample_queries" not in bundle.arrays:
        return None
    return bundle.array("sample_queries", np.float32, None, dimension)


def is_older(settings: dict[str, Any]) -> bool:
    """Whether the arrays are of format version 1 or 2, whose search structures are of no use."""
    return "layers" in settings


def _relinked(bundle: Bundle, options: Options, progress: Progress) -> Snapshot:
    catalogue = _catalogue(bundle, storage_of(bundle.arrays["vectors"].dtype, "float32")).composed()
    samples = _sample_queries(bundle, catalogue.vectors.shape[1])
    return build_snapshot(catalogue, options, samples, core_count(), progress)


def _read(bundle: Bundle, progress: Progress) -> Snapshot:
    settings = bundle.settings
    options = Options(**settings["options"])
    later = {"optional_colors", "precision", "model"}
    require(asdict(options).keys() <= {*settings["options"], *later}, "an option is missing")
    if is_older(settings):
        return _relinked(bundle, options, progress)
    require(settings["storage"] in range(len(STORED_TYPES)), "its vectors are of no known type")
    catalogue, saved = _catalogue(bundle, settings["storage"]), settings["calibration"]
    count = len(catalogue.ids)
    id_order = within("id_order's rows", bundle.array("id_order", np.int32, count), 0, count)
    snapshot = snapshot_of(catalogue, settings["storage"], options, id_order)
    arrays = {
        name.removeprefix(_PAPER): np.asarray(array)
        for name, array in bundle.arrays.items()
        if name.startswith(_PAPER)
    }
    snapshot = replace(
        snapshot,
        item_graph=read_graph(bundle, snapshot) if "codebook" in settings else None,
        paper_graph=load_graph(options, snapshot.items, settings["graph"], arrays),
        sample_queries=_sample_queries(bundle, snapshot.items.vectors.dimension),
        fitted_count=int(saved["fitted_count"]),
        written_count=int(saved["written_count"]),
        recolored=dict(saved["recolored"]),
        is_recolored=bool(settings["is_recolored"]),
    ).readied()
    if saved["rule_version"] != RULE_VERSION:
        calibration = calibrate(lambda: snapshot, Runner.of(snapshot.items), core_count(), progress)
    else:
        curves = bundle.array("curves", np.float32, *curves_shape(len(snapshot.fields)))
        require(np.isfinite(curves).all(), "its curves are not finite")
        calibration = Calibration(
            curves,
            saved["graph_recalls"],
            saved["neighbor_distances"],
            list(map(float, saved["readings"])),
        )
    return replace(snapshot, calibration=calibration).readied()


def from_bundle(bundle: Bundle, progress: Progress) -> Snapshot:
    try:
        return _read(bundle, progress)
    except IndexFileError:
        raise
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise IndexFileError(
            f"the index is damaged: a part is missing or malformed ({error!r})"
        ) from error
