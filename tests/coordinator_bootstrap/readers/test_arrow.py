"""pyarrow reads every file as the cell-by-cell reader does, or leaves it to that reader."""

import gzip
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.errors import InputError
from coordinator_bootstrap.data.spec import DataSpec
from coordinator_bootstrap.readers.delimited import arrow
from coordinator_bootstrap.readers.delimited.sheet import Sheet
from coordinator_bootstrap.readers.formats import csv
from coordinator_bootstrap.readers.tables import read_table

PLAIN = ["1", "-2", "0.25", "1e-3", "007", "3.0"]
ODD = [
    *["", " ", "NA", "nan", "inf", "+5", ".5", " 7 ", "1_0", "12%", "$5", "(3)", "1,5", "TRUE"],
    *["north", "Zürich", '"x y"', '"1,234"', '"a""b"', ' "q"', '"two\nlines"', '"open', "# n", "b"],
]
LINES = ["", "  ", "# a note", "a;b;c", "a,b,c", ",,", ";;", "Total,1,2", "1,2", "1,2,3,"]


def outcome(path, with_arrow, **keys):
    with mock.patch.object(csv, "ARROW_FROM_CHARACTERS", 0 if with_arrow else np.inf):
        try:
            table = read_table(path, DataSpec(data="", **keys))
        except InputError as error:
            return str(error)
    texts = [
        {at: (found.levels, found.codes.tolist()) for at, found in kind.items()}
        for kind in (table.words, table.written)
    ]
    return table.names, repr(table.numbers.tolist()), texts, table.warnings


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    rows=st.lists(st.lists(st.sampled_from(PLAIN * 8 + ODD), min_size=3, max_size=3), max_size=6),
    lines=st.lists(st.tuples(st.integers(0, 400), st.sampled_from(LINES)), max_size=1),
    above=st.sampled_from([0, 2, 300]),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252"]),
    categorical=st.sampled_from([(), ("b",)]),
    has_header=st.booleans(),
)
def test_both_readers_give_the_same_table(
    tmp_path_factory, rows, lines, above, delimiter, mark, end, encoding, categorical, has_header
):
    rows = [["a", "b", "c"]] * has_header + [["4", "5", "6"]] * above + rows
    mark = "." if delimiter == "," else mark
    text = [delimiter.join(row).replace(".", mark) for row in rows]
    for at, line in lines:
        text.insert(at, line)
    path = tmp_path_factory.getbasetemp() / "both.csv"
    path.write_bytes(end.join(text).encode(encoding))
    with mock.patch.object(arrow, "_LEAST_PIECE_BYTES", 512):
        found = outcome(path, True, categorical=categorical)
    assert found == outcome(path, False, categorical=categorical)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_table_with_text_and_gaps_is_not_read_cell_by_cell(tmp_path, pack):
    text = "A title\n\nx,place,y\n" + '1.5,"north, far",1\nNA,Zürich,0\n,south,1\n' * 200
    (tmp_path / "d.csv").write_bytes(pack(text.encode()))
    wanted = outcome(tmp_path / "d.csv", False)
    with mock.patch.object(Sheet, "read_cells", side_effect=AssertionError):
        assert outcome(tmp_path / "d.csv", True) == wanted
    assert wanted[2][0][1][0] == ("north, far", "Zürich", "south")
