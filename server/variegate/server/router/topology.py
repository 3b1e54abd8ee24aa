"""Whether parts make up one index, and what that index is like."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from variegate.common.errors import quoted
from variegate.common.info import FieldInfo, IndexInfo, NeighborDistance
from variegate.core.items.schema import KINDS, Schema


def _shape(info: IndexInfo) -> dict[str, object]:
    """What all parts of an index have in common at every moment."""
    return {
        "number of parts": info.shard_count,
        "dimension": info.dimension,
        "metric": info.metric,
        "model": info.model,
        "component type": info.dtype,
        "precision": info.precision,
        "method": info.method,
        "diversity metric": info.diversity_metric,
        "diversity dimension": info.diversity_dimension,
        "kind of id": "text" if info.text_ids else "integer",
    }


def difference(info: IndexInfo, model: IndexInfo) -> str | None:
    """How `info` is unlike the parts of `model`'s index, if it is."""
    for (name, value), wanted in zip(_shape(info).items(), _shape(model).values(), strict=True):
        if value != wanted:
            return f"its {name} is {quoted(value)}, not {quoted(wanted)}"
    return None


def mismatch(infos: Mapping[str, IndexInfo]) -> str | None:
    """Why these servers cannot belong to one index, if they cannot."""
    first = next(iter(infos), "")
    for address, info in infos.items():
        if unlike := difference(info, infos[first]):
            return f"{address} is not of the same index as {first}: {unlike}"
    return None


def unlike_fields(infos: Mapping[str, IndexInfo]) -> str | None:
    """As they are while a field is added or dropped, or after that has failed part-way."""
    first = next(iter(infos), "")
    for address, info in infos.items():
        mine, theirs = Schema.of(info).places, Schema.of(infos[first]).places
        for kind in KINDS:
            if list(mine[kind]) != list(theirs[kind]):
                lists = f"{quoted(list(mine[kind]))}, not {quoted(list(theirs[kind]))}"
                return f"{address} differs from {first}: its list of {kind} fields is {lists}"
    return None


def with_common_fields(infos: Sequence[IndexInfo]) -> list[IndexInfo]:
    """Each with only the fields that all have, in one order."""
    kinds = [Schema.of(info).kinds for info in infos]
    common = [
        name for name, kind in kinds[0].items() if all(own.get(name) == kind for own in kinds)
    ]

    def trimmed(info: IndexInfo, own: Mapping[str, str]) -> IndexInfo:
        colors = {field.name: field for field in info.fields}
        names = [tuple(name for name in common if own[name] == kind) for kind in KINDS]
        return replace(
            info,
            fields=tuple(map(colors.__getitem__, names[0])),
            number_fields=names[1],
            tag_fields=names[2],
            payload_fields=names[3],
        )

    return list(map(trimmed, infos, kinds))


def gap(infos: Mapping[str, IndexInfo]) -> str | None:
    """Which parts of their index these servers lack, if any."""
    if not infos:
        return "no shard answers"
    count = next(iter(infos.values())).shard_count
    missing = sorted(set(range(count)) - {info.shard for info in infos.values()})
    if not missing:
        return None
    held = ", ".join(f"{address} has {info.shard}/{count}" for address, info in infos.items())
    more = f" and {len(missing) - 1} more are" if len(missing) > 1 else " is"
    return f"part {missing[0]}/{count}{more} missing: {held}"


def double(infos: Mapping[str, IndexInfo]) -> str | None:
    """Two servers that claim one part and are not copies of each other, if there are such."""
    firsts: dict[int, str] = {}
    for address, info in infos.items():
        first = firsts.setdefault(info.shard, address)
        if infos[first].item_count != info.item_count:
            return (
                f"part {info.shard}/{info.shard_count} is doubled: {first} has "
                f"{infos[first].item_count} items and {address} has {info.item_count}, "
                "so they are not replicas"
            )
    return None


def whole(parts: Sequence[IndexInfo]) -> IndexInfo:
    """From one description of each part."""
    parts = with_common_fields(parts)
    sizes = [part.item_count for part in parts]
    neighbors: dict[int, list[NeighborDistance]] = {}
    for part in parts:
        for neighbor in part.neighbor_distances:
            neighbors.setdefault(neighbor.rank, []).append(neighbor)
    return replace(
        parts[0],
        item_count=sum(sizes),
        size_bytes=sum(part.size_bytes for part in parts),
        fields=tuple(
            _whole_field(fields, sizes) for fields in zip(*(p.fields for p in parts), strict=True)
        ),
        # A part is a random sample, so its n-th neighbour is about the whole's (n × parts)-th.
        neighbor_distances=tuple(
            NeighborDistance(
                rank * len(parts),
                fmean(one.distance for one in same),
                fmean(one.separation for one in same),
            )
            for rank, same in sorted(neighbors.items())
        ),
        shard=0,
        shard_count=1,
    )


def _whole_field(fields: Sequence[FieldInfo], sizes: Sequence[int]) -> FieldInfo:
    """The colour count and the largest share are lower bounds: parts do not list their colours."""
    largest: Counter[str] = Counter()
    for field, size in zip(fields, sizes, strict=True):
        largest[field.largest_color] += round(field.largest_share * size)
    color, count = largest.most_common(1)[0]
    return FieldInfo(
        name=fields[0].name,
        color_count=max(field.color_count for field in fields),
        largest_color=color,
        largest_share=count / max(sum(sizes), 1),
        missing_count=sum(field.missing_count for field in fields),
    )
