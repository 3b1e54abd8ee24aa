"""A payload field: a text for each row, kept as UTF-8 and only ever returned."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from variegate.core.items.texts import NO_TEXTS
from variegate.core.state.lists import Lists, Packed


def packed_texts(texts: list[str]) -> Packed:
    data, starts = NO_TEXTS.plus(texts)
    return Packed(starts, data)


@dataclass(frozen=True)
class PayloadField:
    name: str
    lists: Lists

    def _with(self, lists: Lists) -> "PayloadField":
        return PayloadField(self.name, lists.tidied())

    def at(self, rows: NDArray[Any]) -> list[str]:
        starts, values = self.lists.at(rows)
        data, bounds = values.tobytes(), starts.tolist()
        return list(map(bytes.decode, map(data.__getitem__, map(slice, bounds, bounds[1:]))))

    def padded(self, count: int) -> "PayloadField":
        return PayloadField(self.name, self.lists.padded(count))

    def changed(self, rows: NDArray[Any], values: list[str]) -> "PayloadField":
        return self._with(self.lists.changed(rows, packed_texts(values)))

    def without(self, rows: NDArray[Any]) -> "PayloadField":
        return self._with(self.lists.emptied(rows))

    @property
    def nbytes(self) -> int:
        return self.lists.nbytes
