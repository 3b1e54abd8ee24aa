"""A catalogue as a dictionary, and random writes that go to it and to the product alike."""

import random

import numpy as np
import pytest

from variegate.common.errors import InvalidArgumentError
from variegate.common.sharding import shard_of
from variegate.core import Index

ARGUMENTS = {"color": "colors", "number": "numbers", "tags": "tags", "payload": "payloads"}
NOTHING = {"color": "", "number": None, "tags": [], "payload": ""}
FIRST_FIELDS = {"seller": "color", "bid": "number", "geo": "tags", "title": "payload"}
LABELS = ["a", "b", "c", "é", ""]


def as_records(batches):
    """(id, item) pairs, with None for a missing number."""
    return [
        (
            id_,
            {name: None if own[row] != own[row] else own[row] for name, own in items.fields.items()}
            | {"vector": items.vectors[row].tolist()},
        )
        for items in batches
        for row, id_ in enumerate(items.keys or items.ids.tolist())
    ]


class Model:
    def __init__(self, seed, count=60, text_ids=False):
        self.draw, self.kinds = random.Random(seed), dict(FIRST_FIELDS)
        numbers = [-(2**63), 2**63 - 1, *range(-count, count)]
        self.all_ids = [f"ad {n}" for n in numbers] if text_ids else numbers
        self.items = {id_: self.item() for id_ in self.all_ids[:2] + self.all_ids[2::2]}

    def value(self, kind):
        if kind == "number":
            return self.draw.choice([None, 0.0, 1.5, 2.0, 19.99])
        if kind == "tags":
            return self.draw.sample(LABELS[:-1], self.draw.randrange(3))
        return self.draw.choice(LABELS)

    def item(self):
        vector = [self.draw.randrange(1, 9999) / 8 for _ in range(4)]
        return {name: self.value(kind) for name, kind in self.kinds.items()} | {"vector": vector}

    def columns(self, items, names):
        columns = {}
        for name in names:
            values = [item[name] for item in items]
            if name == "vector":
                columns["vectors"] = np.array(values, np.float32).reshape(-1, 4)
            else:
                columns.setdefault(ARGUMENTS[self.kinds[name]], {})[name] = values
        return columns

    def build(self, part=0, parts=1):
        ids = list(self.items)
        owners = shard_of(ids if isinstance(ids[0], str) else np.array(ids), parts)
        rows = np.flatnonzero(owners == part)
        ids = [ids[row] for row in rows]
        columns = self.columns([self.items[id_] for id_ in ids], [*self.kinds, "vector"])
        return Index.build(ids=ids, shard=(part, parts), row_numbers=rows, threads=1, **columns)

    def filters(self):
        filters = {}
        names = [name for name, kind in self.kinds.items() if kind != "payload"]
        for name in self.draw.sample(names, min(len(names), self.draw.choice([1, 2, 2]))):
            if self.kinds[name] == "number":
                ends = self.draw.choice([(None, 1.5), (2, None), (19.99, 19.99)])
                filters.setdefault("between", {})[name] = ends
            else:
                argument = self.draw.choice(["where", "where", "where_not"])
                filters.setdefault(argument, {})[name] = self.draw.sample(LABELS, 2)
        return filters

    def passing(self, where=(), where_not=(), between=()):
        def has(item, name, labels):
            own = item[name] if isinstance(item[name], list) else [item[name]]
            return bool(set(own or [""]) & set(labels))

        def within(value, low, high):
            return value is not None and (low or 0) <= value <= (high or np.inf)

        return {
            id_: item
            for id_, item in self.items.items()
            if all(has(item, *test) for test in dict(where).items())
            and not any(has(item, *test) for test in dict(where_not).items())
            and all(within(item[name], *ends) for name, ends in dict(between).items())
        }

    def write(self, target):
        """One write of any kind."""
        kinds = [self.upsert] * 3 + [self.update, self.delete, self.update_where]
        self.draw.choice([*kinds, self.delete_where, self.change_a_field])(target)

    def upsert(self, target):
        ids = self.draw.sample(self.all_ids, 12)
        items = [self.item() for _ in ids]
        left_out = [name for name in self.kinds if name != "seller" and self.draw.random() < 0.3]
        names = [name for name in items[0] if name not in left_out]
        target.upsert(ids, **self.columns(items, names))
        blank = {name: NOTHING[self.kinds[name]] for name in left_out}
        self.items |= {id_: item | blank for id_, item in zip(ids, items, strict=True)}

    def update(self, target):
        ids = self.draw.sample(self.all_ids, 12)
        news = [self.item() for _ in ids]
        names = {"vector", *self.draw.sample(sorted(self.kinds), 1)[: self.draw.randrange(2)]}
        assert target.update(ids, **self.columns(news, names)) == len(self.items.keys() & ids)
        for id_, new in zip(ids, news, strict=True):
            self.items.get(id_, {}).update({name: new[name] for name in names})

    def delete(self, target):
        ids = self.draw.sample(self.all_ids, 5)
        assert target.delete(ids) == sum(self.items.pop(id_, None) is not None for id_ in ids)

    def update_where(self, target):
        filters, name = self.filters(), self.draw.choice(sorted(self.kinds))
        value, passing = self.value(self.kinds[name]), self.passing(**filters)
        given = {ARGUMENTS[self.kinds[name]]: {name: value}}
        assert target.update_where(**given, **filters) == len(passing)
        for item in passing.values():
            item[name] = value

    def delete_where(self, target):
        passing = self.passing(**(filters := self.filters()))
        assert target.delete_where(**filters) == len(passing)
        self.items = {id_: item for id_, item in self.items.items() if id_ not in passing}

    def change_a_field(self, target):
        name = self.draw.choice(["bid", "geo", "title", "new"])
        if name in self.kinds:
            with pytest.raises(InvalidArgumentError, match="already"):
                target.add_field(name, self.kinds[name])
            target.drop_field(name)
            del self.kinds[name]
            for item in self.items.values():
                del item[name]
        else:
            with pytest.raises(InvalidArgumentError, match="has no field"):
                target.drop_field(name)
            self.kinds[name] = kind = self.draw.choice(["color", *ARGUMENTS])
            target.add_field(name, kind)
            for item in self.items.values():
                item[name] = NOTHING[kind]

    def check(self, target):
        assert dict(as_records(target.scan(50))) == self.items
        filters = self.filters()
        batches, passing = list(target.scan(7, **filters)), self.passing(**filters)
        assert sorted(as_records(batches)) == sorted(passing.items())
        assert all(0 < len(items) <= 7 for items in batches)
        assert target.count(**filters) == len(passing)
        name = self.draw.choice([name for name, kind in self.kinds.items() if kind == "color"])
        hits = target.search([1, 2, 3, 4], 8, color=name, exact=True, **filters)
        shown, due = {""}, []
        for id_ in sorted(passing, key=self.distance):
            if len(due) < 8 and (passing[id_][name] or None) not in shown:
                due.append(id_)
                shown.add(passing[id_][name])
        assert (hits.keys or hits.ids.tolist()) == due

    def distance(self, id_):
        return np.linalg.norm(np.subtract(self.items[id_]["vector"], [1, 2, 3, 4]))
