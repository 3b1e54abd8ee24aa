"""A small catalogue, and a dictionary that says what an index of it should hold."""

import time

import numpy as np

from variegate.core import Index

DIMENSION = 8


def vector_of(version):
    return np.random.default_rng(version).standard_normal(DIMENSION).astype(np.float32)


def seller_of(version):
    return f"seller {version % 7}" if version % 11 else ""


def columns_of(items):
    """The arguments of an upsert of `items`, which maps each id to a version of its item."""
    return {
        "ids": list(items),
        "vectors": np.array([vector_of(version) for version in items.values()]),
        "colors": {"seller": [seller_of(version) for version in items.values()]},
    }


def first_items(count=40):
    return {number: number for number in range(count)}


def build(items):
    return Index.build(**columns_of(items), threads=1)


def ids_of(hits):
    return hits.ids.tolist() if hits.keys is None else hits.keys


def reference(items, query, k, k_prime):
    """The walk by distance that defines the colour rule."""
    distances = {id_: np.linalg.norm(vector_of(version) - query) for id_, version in items.items()}
    kept, sellers = [], []
    for id_ in sorted(items, key=distances.get):
        seller = seller_of(items[id_])
        if len(kept) < k and (not seller or sellers.count(seller) < k_prime):
            kept.append(id_)
            sellers.append(seller)
    return kept


def holds(index, items):
    """Whether the index has exactly these items, each with its own vector and seller."""
    query = np.ones(DIMENSION, np.float32)
    hits = index.search(query, k=len(items) + 10, exact=True)
    if len(index) != len(items) or sorted(ids_of(hits)) != sorted(items):
        return False
    versions = [items[id_] for id_ in ids_of(hits)]
    distances = [np.linalg.norm(vector_of(version) - query) for version in versions]
    return hits.colors == list(map(seller_of, versions)) and np.allclose(hits.distances, distances)


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
