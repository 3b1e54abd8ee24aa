import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from variegate.common.errors import InvalidArgumentError
from variegate.core.items.columns import color_column, id_column, refuse_repeats, vector_rows

from .samples import labels

LONG = 2**60 + 1
ROWS = [[1.0, 2.0], [3.0, 4.0]]


@pytest.mark.parametrize(
    "values",
    [
        [7, None, 0, "7"],
        ["7", "", "0", "7"],
        [7.0, float("nan"), 0, np.int8(7)],
        np.array([7, np.nan, 0, 7], np.float32),
        np.ma.masked_equal([7, 1, 0, 7], 1),
        np.array([b"7", b"", b"0", b"7"]),
        pd.Series([7, None, 0, 7]),
        pd.Series([7, pd.NA, "0", 7], index=[9, 8, 7, 6]),
        pd.Series([7, None, 0, 7], dtype="Int64"),
        pd.Categorical([7, None, 0, 7], categories=[5, 0, 7]),
        pl.Series(["7", None, "0", "7"], dtype=pl.Categorical),
        pl.Series([7, None, 0, 7]),
        pa.chunked_array([[7, None], [0, 7]]),
        pa.array(["unused", "7", None, "0", "7"]).dictionary_encode()[1:],
    ],
)
def test_colours_from_any_container(values):
    column = color_column("seller", values, 4)
    assert (column.labels, column.codes.tolist()) == (["", "7", "0"], [1, 0, 2, 1])


@pytest.mark.parametrize("make", [list, pl.Series, pa.array, lambda v: pd.Series(v, dtype="Int64")])
def test_long_integers_never_pass_through_a_float(make):
    assert labels(color_column("seller", make([LONG, None]), 2)) == [str(LONG), ""]
    assert id_column(make([LONG, -1]), 2).tolist() == [LONG, -1]


def test_true_is_not_one():
    assert labels(color_column("flag", [True, 1], 2)) == ["true", "1"]


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        (["a"], "has 1 values for 2 vectors"),
        ("ab", "must be a list"),
        (["a", ["b"]], "row 1: .* is not a colour"),
        (np.array([1.0, LONG]), "row 1: .* too large to keep all its digits"),
        (["a", "\ud800"], "row 1: .* not valid Unicode"),
        (["a", "b" * 16_385], "row 1: .* the limit is 16,384"),
    ],
)
def test_bad_colours(values, problem):
    with pytest.raises(InvalidArgumentError, match=f"'seller'.*{problem}"):
        color_column("seller", values, 2)


@pytest.mark.parametrize("make", [list, np.array, pd.Series, pl.Series, pa.array])
def test_text_ids(make):
    assert id_column(make(["1", "é"]), None) == ["1", "é"]


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ([1, None], "missing"),
        (pd.Series([1, None]), "missing"),
        (pl.Series(["a", None]), "missing"),
        (["a", ""], "missing"),
        ([1, 1.5], "not an id"),
        ([1, True], "not an id"),
        ([1, "a"], "all integers or all text"),
        ([1, 2**63], "outside int64"),
        (np.array([1, 2**63], np.uint64), "outside int64"),
        (np.array([1, 2**24], np.float32), "too large"),
    ],
)
def test_bad_ids(values, problem):
    with pytest.raises(InvalidArgumentError, match=f"ids, row 1: .*{problem}"):
        id_column(values, None)


@pytest.mark.parametrize("ids", [np.array([5, 6, 7, 6, 5]), list("56765")])
def test_a_repeated_id_is_named_with_both_rows(ids):
    refuse_repeats(ids[:3])
    with pytest.raises(InvalidArgumentError, match=r"6'? occurs twice, in rows 1 and 3"):
        refuse_repeats(ids)


@pytest.mark.parametrize(
    "values",
    [
        ROWS,
        pd.Series(map(np.array, ROWS)),
        pd.DataFrame(ROWS),
        pd.DataFrame({"v": ROWS}),
        pl.Series(ROWS),
        pl.Series(np.array(ROWS)),
        pl.DataFrame(ROWS, orient="row"),
        pa.array([[0.0], *ROWS])[1:],
        pa.chunked_array([ROWS[:1], ROWS[1:]]),
        pa.table({"v": ROWS}),
    ],
)
def test_vectors_from_any_container(values):
    assert vector_rows(values, "vectors").tolist() == ROWS


@pytest.mark.parametrize("make", [list, pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize("bad", [None, [1.0], [1.0, None]])
def test_a_bad_vector_is_named_by_row(make, bad):
    with pytest.raises(InvalidArgumentError, match="vectors, row 1: "):
        vector_rows(make([[1.0, 2.0], bad]), "vectors")


def test_an_array_is_not_copied():
    array = np.ones((4, 4), np.float16)[::2]
    assert vector_rows(array, "vectors") is array


def test_plain_values_do_not_import_arrow():
    code = (
        "import sys; from variegate.core.items.columns import *; color_column('c', ['a', None], 2);"
        " id_column([1], 1); vector_rows([[1]], 'v'); sys.exit('pyarrow' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
