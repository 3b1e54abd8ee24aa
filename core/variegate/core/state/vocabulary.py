"""A field's labels in a form that kernels read: from a code to its text, and back."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from variegate.core.compiled.jit import inline, kernel, routine
from variegate.core.compiled.structs import Bytes, Ints, Longs, Struct, address_of, as_bytes, opener
from variegate.core.items.texts import NO_TEXTS

_FREE = -1
_ODD = -0x61C8864680B583EB
_SEED = secrets.randbits(63)
"""So that nobody can choose labels that collide."""


@dataclass
class Vocabulary(Struct):
    """One version. The next appends to the same memory, where this one never reads."""

    text: Bytes
    starts: Longs
    """Label c is the UTF-8 from `starts[c]` to `starts[c + 1]`."""
    slots: Ints
    """A hash table of codes, at most half full."""
    mask: int
    count: int
    seed: int = _SEED

    @classmethod
    def of(cls, labels: Sequence[str]) -> "Vocabulary":
        """The labels are distinct, and their codes are their places."""
        empty = cls(np.empty(0, np.uint8), np.zeros(1, np.int64), np.full(1, _FREE, np.int32), 0, 0)
        return empty.plus(labels)

    def plus(self, labels: Sequence[str]) -> "Vocabulary":
        """With labels that it lacks."""
        if not labels:
            return self
        text, starts = NO_TEXTS.plus(list(labels))
        first, count, end = self.count, self.count + len(labels), int(self.starts[self.count])
        fits = count < len(self.starts) and end + len(text) <= len(self.text)
        # A write that failed, or a copy of the index, may have taken the room already.
        if fits and self.starts[first + 1] == _FREE:
            grown, unlisted = replace(self, count=count), first
        else:
            grown, unlisted = self._moved(count, end + len(text)), 0
        grown.text[end : end + len(text)] = text
        grown.starts[first : count + 1] = starts + end
        _list_codes(grown.address, unlisted)
        return grown

    def _moved(self, count: int, size: int) -> "Vocabulary":
        room, end = 1 << count.bit_length(), self.starts[self.count]
        text, starts = np.empty(size + size // 2, np.uint8), np.full(room, _FREE, np.int64)
        text[:end], starts[: self.count] = self.text[:end], self.starts[: self.count]
        return Vocabulary(text, starts, np.full(2 * room, _FREE, np.int32), 2 * room - 1, count)

    def codes_of(self, labels: Sequence[str]) -> NDArray[np.int32]:
        """-1 for a label that it lacks."""
        codes = np.empty(len(labels), np.int32)
        _find_codes(self.address, *NO_TEXTS.plus(list(labels)), codes)
        return codes

    def size_of(self, codes: NDArray[np.int32]) -> int:
        """The bytes of these labels, with two more for each, as a message needs."""
        return int((self.starts[1:].take(codes) - self.starts.take(codes)).sum()) + 2 * len(codes)

    def encoded(self, labels: Sequence[str]) -> tuple["Vocabulary", list[str], NDArray[np.int32]]:
        """The version that has all these labels, those that are new in it, and their codes."""
        distinct = list(dict.fromkeys(labels))
        codes = self.codes_of(distinct)
        new = np.flatnonzero(codes < 0)
        codes[new] = np.arange(self.count, self.count + len(new))
        added = list(map(distinct.__getitem__, new.tolist()))
        code_of = dict(zip(distinct, codes.tolist(), strict=True))
        return self.plus(added), added, np.fromiter(map(code_of.get, labels), np.int32, len(labels))


open_vocabulary = opener(Vocabulary)


@inline
def _first_slot(vocabulary: Vocabulary, label: Bytes, size: int) -> int:
    mixed = vocabulary.seed
    for place in range(size):
        mixed = (mixed ^ int(label[place])) * _ODD
        mixed ^= mixed >> 29
    return (mixed * _ODD >> 32) & vocabulary.mask


@routine
def code_of(vocabulary: Vocabulary, address: int, size: int) -> int:
    """Of the label whose UTF-8 is at this address, or -1."""
    label, starts = as_bytes(address), vocabulary.starts
    slot = _first_slot(vocabulary, label, size)
    while True:
        code = int(vocabulary.slots[slot])
        if code == _FREE:
            return -1
        if code < vocabulary.count and starts[code + 1] - starts[code] == size:
            same = 0
            while same < size and vocabulary.text[starts[code] + same] == label[same]:
                same += 1
            if same == size:
                return code
        slot = (slot + 1) & vocabulary.mask


@kernel
def _list_codes(address: int, first: int) -> None:
    vocabulary = open_vocabulary(address)
    starts = vocabulary.starts
    for code in range(first, vocabulary.count):
        label = as_bytes(address_of(vocabulary.text, starts[code]))
        slot = _first_slot(vocabulary, label, starts[code + 1] - starts[code])
        while vocabulary.slots[slot] != _FREE:
            slot = (slot + 1) & vocabulary.mask
        vocabulary.slots[slot] = code


@kernel
def _find_codes(
    address: int, text: NDArray[np.uint8], starts: NDArray[np.int64], codes: NDArray[np.int32]
) -> None:
    for place in range(len(codes)):
        label, size = address_of(as_bytes(text), starts[place]), starts[place + 1] - starts[place]
        codes[place] = code_of(open_vocabulary(address), label, size)
