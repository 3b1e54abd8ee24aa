"""An index as plain data, and back. Kernels trust what passes here, so every size is checked."""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from variegate.common.errors import IndexFileError
from variegate.common.limits import MAX_DIMENSION, MAX_ITEMS
from variegate.core.compiled.code_dots import block_size
from variegate.core.compiled.lanes import LANES
from variegate.core.compiled.layout import Projection, padded_width
from variegate.core.compiled.projection import ROTATION_ROUNDS
from variegate.core.items.identity import Identity
from variegate.core.items.options import Options
from variegate.core.items.vectors import DTYPES, METRICS, built_items, parts_of
from variegate.core.lifecycle.attribute_bundling import bundled_attributes, read_attributes
from variegate.core.lifecycle.building import filled_light
from variegate.core.paper.methods import load_graph
from variegate.core.recall.effort import K_LEVELS, Calibration
from variegate.core.sources.layout import LINKS, Layer
from variegate.core.sources.making.clustering import Clusterer
from variegate.core.sources.making.layers import make_layer
from variegate.core.state.column import Column
from variegate.core.state.fields import MAX_HEAVY, Directory, Field
from variegate.core.state.snapshot import Snapshot
from variegate.core.state.vocabulary import Vocabulary
from variegate.core.storage.bundle import Bundle, saved_array

_LAYER_NUMBERS = ("cell_count", "bits", "centroid_bits")
_LAYER_ARRAYS = ("centroids", "radii", "extents", "starts", "blocks", "members")
_GRAPH_ARRAYS = ("group_starts", "group_blocks", "groups", "node_radii", "node_biases", "links")
"""A layer of format version 1 has none of these."""


def to_bundle(snapshot: Snapshot, origin: object) -> Bundle:
    """Of a snapshot that has taken no write but updates."""
    items, projection = snapshot.items, snapshot.projection
    colors = [field.codes.values for field in snapshot.fields]
    arrays: dict[str, NDArray[Any]] = {
        "vectors": parts_of(items.vectors)[0],
        "ids": snapshot.identity.built_ids,
        "id_order": snapshot.identity.built_order,
        "colors": np.array(colors, np.int32).reshape(len(colors), items.row_count),
        "center": projection.center,
        "signs": projection.signs,
    }
    texts = {"fields": list(snapshot.field_names)}
    if items.has_diversity_vectors:
        arrays["diversity_vectors"] = parts_of(items.diversity)[0]
    if snapshot.sample_queries is not None:
        arrays["sample_queries"] = snapshot.sample_queries
    if snapshot.keys is not None:
        texts["keys"] = snapshot.keys.tolist()
    layers = {"main": snapshot.main}
    for number, field in enumerate(snapshot.fields):
        texts[f"labels_{number}"] = field.labels.tolist()
        if field.heavy_count:
            light = field.light
            if len(light.added_members):  # Updates have brought it rows.
                clusterer, nothing = (
                    Clusterer(items.vectors, projection),
                    np.zeros(items.row_count, bool),
                )
                light = filled_light(
                    light, field.codes.values, field.heavy_count, clusterer, nothing
                )
            layers[f"light_{number}"] = light
    for name, layer in layers.items():
        parts = _LAYER_ARRAYS + (_GRAPH_ARRAYS if layer.group_count else ())
        arrays |= {f"{name}_{part}": getattr(layer, part) for part in parts}
    settings = {
        "options": asdict(snapshot.options),
        "scale": projection.scale,
        "layers": {
            name: {part: getattr(layer, part) for part in _LAYER_NUMBERS}
            for name, layer in layers.items()
        },
        "heavy_counts": [field.heavy_count for field in snapshot.fields],
        "calibration": asdict(snapshot.calibration),
        "graph": {} if snapshot.graph is None else snapshot.graph.settings(),
        "is_recolored": snapshot.is_recolored,
    }
    if snapshot.graph is not None:
        arrays |= {f"graph_{name}": array for name, array in snapshot.graph.arrays().items()}
    more_arrays, more_texts = bundled_attributes(snapshot.attributes)
    return Bundle(settings, arrays | more_arrays, texts | more_texts, origin)


def _require(holds: object, problem: str) -> None:
    if not holds:
        raise IndexFileError(f"the index is damaged: {problem}")


def _array(bundle: Bundle, name: str, dtype: DTypeLike, *shape: int | None) -> NDArray[Any]:
    return saved_array(bundle.arrays, name, dtype, shape)


def _within(name: str, array: NDArray[Any], lowest: int, stop: int) -> NDArray[Any]:
    _require(
        not array.size or lowest <= array.min() <= array.max() < stop,
        f"{name} lie outside {lowest} to {stop - 1}",
    )
    return array


def _vectors(bundle: Bundle, name: str, dtype: DTypeLike, count: int | None) -> NDArray[Any]:
    vectors = _array(bundle, name, dtype, count, None)
    _require(
        1 <= vectors.shape[1] <= MAX_DIMENSION and len(vectors) <= MAX_ITEMS,
        f"{name} has shape {vectors.shape}",
    )
    return vectors


def _starts(bundle: Bundle, name: str, count: int | None) -> NDArray[Any]:
    starts = _array(bundle, name, np.int32, count)
    _require(starts[0] == 0 and (starts[1:] >= starts[:-1]).all(), f"the parts in {name} overlap")
    return starts


def _graph_arrays(bundle: Bundle, name: str, starts: NDArray[Any], size: int) -> dict[str, Any]:
    if f"{name}_groups" not in bundle.arrays:
        return {}
    group_starts, nodes = _starts(bundle, f"{name}_group_starts", len(starts)), int(starts[-1])
    groups = int(group_starts[-1])
    group_blocks = _starts(bundle, f"{name}_group_blocks", groups + 1)
    _require(
        (group_blocks[group_starts] == starts).all() and np.diff(group_blocks).max() <= LANES,
        f"the groups of {name} do not match its cells",
    )
    links = _array(bundle, f"{name}_links", np.int32, nodes * LINKS)
    return {
        "group_starts": group_starts,
        "group_blocks": group_blocks,
        "groups": _array(bundle, f"{name}_groups", np.uint8, groups * size),
        "node_radii": _array(bundle, f"{name}_node_radii", np.float32, nodes + LANES),
        "node_biases": _array(bundle, f"{name}_node_biases", np.float32, nodes + LANES),
        "links": _within(f"the links of {name}", links, 0, groups),
    }


def _layer(bundle: Bundle, name: str, width: int, row_count: int) -> Layer:
    cells, bits, centroid_bits = (
        int(bundle.settings["layers"][name][part]) for part in _LAYER_NUMBERS
    )
    _require(
        cells >= 0 and {bits, centroid_bits} <= {1, 2, 4, 8},
        f"the layer {name} has impossible settings",
    )
    starts = _starts(bundle, f"{name}_starts", cells + 1)
    groups, blocks = -(-cells // LANES), int(starts[-1])
    members = _array(bundle, f"{name}_members", np.int32, blocks * LANES)
    return make_layer(
        width,
        cells,
        row_count,
        bits=bits,
        centroid_bits=centroid_bits,
        centroids=_array(
            bundle, f"{name}_centroids", np.uint8, groups * block_size(width, centroid_bits)
        ),
        radii=_array(bundle, f"{name}_radii", np.float32, groups * LANES),
        extents=_array(bundle, f"{name}_extents", np.float32, cells),
        starts=starts,
        blocks=_array(bundle, f"{name}_blocks", np.uint8, blocks * block_size(width, bits)),
        members=_within(f"the members of {name}", members, -1, row_count),
        **_graph_arrays(bundle, name, starts, block_size(width, bits)),
    )


def _field(bundle: Bundle, number: int, codes: NDArray[np.int32], main: Layer) -> Field:
    labels, heavy_count = (
        bundle.texts[f"labels_{number}"],
        int(bundle.settings["heavy_counts"][number]),
    )
    _require(
        0 <= heavy_count < min(len(labels), MAX_HEAVY + 1),
        f"field {number} has {heavy_count} heavy colours",
    )
    counts = np.bincount(_within("colour codes", codes, 0, len(labels)), minlength=len(labels))
    light = make_layer(main.width)
    if heavy_count:
        light = _layer(bundle, f"light_{number}", main.width, len(codes))
        _require(light.cell_count, f"field {number} has no cells for its light colours")
    name, directory = bundle.texts["fields"][number], Directory(codes)
    texts, vocabulary = np.array(labels, object), Vocabulary.of(labels)
    return Field(name, Column(codes), texts, vocabulary, counts, directory, light, heavy_count)


def _calibration(bundle: Bundle, main: Layer, field_count: int) -> Calibration:
    saved = bundle.settings["calibration"]
    if not main.group_count:
        # Version 1's curves are for a rule of stopping that missed too much. Searches judge alone.
        return Calibration(
            graph_recalls=saved["graph_recalls"], neighbor_distances=saved["neighbor_distances"]
        )
    calibration = Calibration(**saved)
    # Read every curve now, so that a missing one fails the load and not a search.
    caps = [(number, 1) for number in range(field_count)]
    calibration.reaches(K_LEVELS[-1], caps, 1.0, 0.05)
    calibration.expected_blocks(1, caps, False)
    return calibration


def _read(bundle: Bundle) -> Snapshot:
    options, dtype = Options(**bundle.settings["options"]), bundle.arrays["vectors"].dtype
    _require(
        asdict(options).keys() <= {*bundle.settings["options"], "optional_colors"},
        "an option is missing",
    )
    _require(dtype.name in DTYPES and dtype.isnative, f"the vectors are {dtype}")
    vectors = _vectors(bundle, "vectors", dtype, None)
    (count, dimension), field_count = vectors.shape, len(bundle.texts["fields"])
    diversity = samples = keys = None
    if "diversity_vectors" in bundle.arrays:
        diversity = _vectors(bundle, "diversity_vectors", np.float32, count)
    if "sample_queries" in bundle.arrays:
        samples = _array(bundle, "sample_queries", np.float32, None, dimension)
    if "keys" in bundle.texts:
        keys = np.array(bundle.texts["keys"], object)
        _require(len(keys) == count, f"there are {len(keys)} text ids for {count} items")
    colors = _array(bundle, "colors", np.int32, field_count, count)
    items = built_items(
        vectors,
        diversity,
        (options.metric, options.diversity_metric),
        _array(bundle, "ids", np.int64, count),
        colors,
    )
    id_order = _within("id_order's rows", _array(bundle, "id_order", np.int64, count), 0, count)
    width = padded_width(dimension)
    projection = Projection(
        _array(bundle, "center", np.float64, dimension),
        _array(bundle, "signs", np.float32, ROTATION_ROUNDS * width),
        float(bundle.settings["scale"]),
        dimension,
        width,
        METRICS[options.metric],
    )
    main = _layer(bundle, "main", width, count)
    _require(not main.cell_count or main.homes.min() >= 0, "an item is in no cell")
    graph_arrays = {
        name.removeprefix("graph_"): array
        for name, array in bundle.arrays.items()
        if name.startswith("graph_")
    }
    snapshot = Snapshot(
        options=options,
        items=items,
        keys=keys,
        identity=Identity.of(items.ids, id_order, keys),
        fields=tuple(_field(bundle, number, colors[number], main) for number in range(field_count)),
        projection=projection,
        main=main,
        graph=load_graph(options, items, bundle.settings["graph"], graph_arrays),
        calibration=_calibration(bundle, main, field_count),
        sample_queries=samples,
        live_count=count,
        is_recolored=bool(bundle.settings.get("is_recolored")),
    )
    return snapshot.with_columns(snapshot.fields, read_attributes(bundle, count)).readied()


def from_bundle(bundle: Bundle) -> Snapshot:
    try:
        return _read(bundle)
    except IndexFileError:
        raise
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise IndexFileError(
            f"the index is damaged: a part is missing or malformed ({error!r})"
        ) from error
