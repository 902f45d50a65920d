import csv
import gzip
import io
import tracemalloc
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import InputError
from tests.coordinator_bootstrap.support import content, dense, read, save, values

MIXED = "Größe,city,pay,sick\n1.75,Köln,1200.5,no\n-0.5,New York,980,yes\n2,Köln,31000.25,no\n"
MIXED_CONTENT = (
    ("Größe", "pay"),
    [[1.75, 1200.5], [-0.5, 980], [2, 31000.25]],
    {"city": ["Köln", "New York", "Köln"]},
    "sick",
    ["no", "yes", "no"],
)
PLAIN = "a,b,y\n1.75,1200.5,0\n-0.5,980,1\n2,31000.25,0\n"
PLAIN_CONTENT = (("a", "b"), MIXED_CONTENT[1], {}, "y", [0, 1, 0])


def rewrite(text, cell=str, **dialect):
    out = io.StringIO()
    rows = ([cell(value) for value in row] for row in csv.reader(text.splitlines()))
    csv.writer(out, **dialect).writerows(rows)
    return out.getvalue()


def each_line(pattern):
    return lambda text: "".join(pattern.format(line) + "\n" for line in text.splitlines())


def grouped(thousands, decimal, **dialect):
    def cell(value):
        if not value[-1].isdigit():
            return value
        return f"{float(value):,}".translate({ord(","): thousands, ord("."): decimal})

    return lambda text: rewrite(text, cell, **dialect)


def commas(text):
    return "," * text.partition("\n")[0].count(",")


def by_pandas(text):
    return pd.read_csv(io.StringIO(text)).to_csv()


FORMS = {
    "clean": str,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "two marks": lambda text: ("\ufeff" + text).encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without mark": lambda text: text.encode("utf-16-le"),
    "utf-16 big-endian": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "decomposed accents": lambda text: unicodedata.normalize("NFD", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip of utf-16": lambda text: gzip.compress(text.encode("utf-16")),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "doubled cr": lambda text: text.replace("\n", "\r\r\n"),
    "no last newline": str.rstrip,
    "dos end of file": lambda text: text + "\x1a",
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "spaces": lambda text: rewrite(text, delimiter=" ").replace(" 9", "   9"),
    "space after comma": lambda text: text.replace(",", ", "),
    "space around comma": lambda text: text.replace(",", " , "),
    "non-breaking spaces": lambda text: text.replace(" ", "\u00a0").replace(",", "\u00a0,"),
    "separator hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "all quoted": lambda text: rewrite(text, quoting=csv.QUOTE_ALL),
    "decimal commas": grouped("", ",", delimiter=";"),
    "decimal commas and tabs": grouped("", ",", delimiter="\t"),
    "quoted decimal commas": grouped("", ","),
    "thousands commas": grouped(",", "."),
    "thousands points": grouped(".", ",", delimiter=";"),
    "thousands spaces": grouped("\u202f", ",", delimiter=";"),
    "thousands apostrophes": grouped("'", ".", delimiter=";"),
    "typographic minus": lambda text: text.replace("-", "−"),
    "accounting minus": lambda text: text.replace("-0.5", "(0.5)"),
    "currency": lambda text: text.replace("980", "$980").replace("1200.5", "1200.5 €"),
    "exponents": lambda text: text.replace("980", "9.8E+02"),
    "empty lines": each_line("\n{}\n  "),
    "empty rows": lambda text: each_line("{}\n" + commas(text))(text),
    "trailing delimiter": each_line("{},"),
    "trailing delimiter below the header": lambda text: each_line("{},")(text).replace(
        ",\n", "\n", 1
    ),
    "trailing delimiter in the header": lambda text: text.replace("\n", ",\n", 1),
    "empty first column": each_line(",{}"),
    "title": lambda text: "Patients of 2024\n\n" + text,
    "title with commas": lambda text: "Patients, by age, sex, city, and pay\n" + text,
    "padded titles": lambda text: f"Patients{commas(text)}\nYear,2024{commas(text)[1:]}\n{text}",
    "comments": lambda text: "# exported\n" + text + "# end\n",
    "repeated header": lambda text: text.replace("\n2,", "\n" + text.split("\n")[0] + "\n2,"),
    "pandas index": by_pandas,
    "R row names": lambda text: (
        by_pandas(text)[1:].replace("\n2,", "\n3,").replace("\n1,", "\n2,").replace("\n0,", "\n1,")
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("text", "expected"), [(MIXED, MIXED_CONTENT), (PLAIN, PLAIN_CONTENT)], ids=["mixed", "plain"]
)
def test_every_saving_reads_like_the_clean_file(tmp_path, form, text, expected):
    assert content(read(save(tmp_path, FORMS[form](text)))) == expected


@pytest.mark.parametrize("above", ["", "My measurements\n", "# a remark\n"])
def test_no_header(tmp_path, above):
    shard = read(save(tmp_path, above + PLAIN.partition("\n")[2]))
    assert content(shard) == (None, PLAIN_CONTENT[1], {}, "target", [0, 1, 0])


def test_columns_without_a_header_go_by_position(tmp_path):
    shard = read(save(tmp_path, MIXED.partition("\n")[2]), target="x0", drop=("x3",))
    assert (shard.columns, list(shard.text), values(shard.target)) == (
        ("x2",),
        ["x1"],
        [1.75, -0.5, 2],
    )


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_header_as_numpy_writes_it(tmp_path, delimiter):
    path = tmp_path / "table.txt"
    rows = np.loadtxt(PLAIN.splitlines()[1:], delimiter=",")
    np.savetxt(path, rows, delimiter=delimiter, header=delimiter.join("aby"))
    assert content(read(path)) == PLAIN_CONTENT


def test_a_comment_that_happens_to_fit_is_no_reason_to_lose_a_row(tmp_path):
    assert read(save(tmp_path, "# two words\n1 2\n3 4\n")).rows == 2


def test_quoted_cells_keep_delimiters_and_line_breaks(tmp_path):
    shard = read(save(tmp_path, 'x,note,y\n1,"a, b; c",1\n2,"two\nlines",0\n3,"5"" disk",1\n'))
    assert values(shard.text["note"]) == ["a, b; c", "two\nlines", '5" disk']


def test_rows_that_start_with_a_hash_are_kept(tmp_path):
    shard = read(save(tmp_path, "colour,y\n#ff0000,1\n#00ff00,2\n#ff0000,3\n"))
    assert values(shard.target) == [1, 2, 3]


def test_repeated_and_empty_names_are_told_apart(tmp_path):
    assert read(save(tmp_path, "a,a,,b,y\n1,2,3,4,5\n")).columns == ("a", "a.1", "x2", "b")


def test_a_table_of_words_has_a_header_unless_its_first_row_recurs(tmp_path):
    rows = "red,yes\nblue,no\nred,no\n"
    assert read(save(tmp_path, "colour,ripe\n" + rows)).rows == 3
    assert read(save(tmp_path, rows)).rows == 3


def test_one_column(tmp_path):
    shard = read(save(tmp_path, "air temperature\n1.5\n2\n"), "none")
    assert (shard.columns, dense(shard.features)) == (("air temperature",), [[1.5], [2]])


def test_the_decimal_mark_may_show_only_far_down(tmp_path):
    shard = read(save(tmp_path, "a;y\n" + "1.250;1\n" * 3000 + "0,5;2\n"))
    assert dense(shard.features[[0, -1]]) == [[1250], [0.5]]


AMBIGUOUS = [
    ("a;y\n1,250;1\n2,500;2\n", "line 2.*'1,250'.*problem.decimal", {"decimal": ","}, [1.25]),
    ("a;y\n1.250;1\n2.500;2\n", "line 2.*'1.250'.*problem.decimal", {"decimal": ","}, [1250]),
    ('a,y\n"1,250",1\n7,2\n', "problem.decimal", {"decimal": "."}, [1250]),
    ("2019,2020,price\n1,2,3\n4,5,6\n", "line 1.*problem.header", {"header": True}, [1, 2]),
    ("2019,2020,price\n1,2,3\n4,5,6\n", "problem.header", {"target": "price"}, [1, 2]),
    ("0,1,2\n1.5,2,3\n4,5,6\n", "problem.header", {"header": False}, [0, 1]),
    ("400,410,kind\n" + "1,2,a\n3,4,b\n" * 6, "problem.header", {"header": True}, [1, 2]),
    ("Sales,May\nx,y\n1,2\n3,4\n", "skip_lines = 1", {"skip_lines": 1}, [1]),
    ("Title\n1,5\n2,25\n", "problem.delimiter.*problem.header", {"header": False}, [1]),
    ("a:y\n1:2\n3:4\n", "problem.delimiter", {"delimiter": ":"}, [1]),
]


@pytest.mark.parametrize(("text", "message", "keys", "first_row"), AMBIGUOUS)
def test_an_ambiguous_file_names_the_key_that_settles_it(tmp_path, text, message, keys, first_row):
    path = save(tmp_path, text)
    with pytest.raises(InputError, match=message):
        read(path)
    assert dense(read(path, **keys).features)[0] == first_row


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of data"),
        ("a,b\n1,2\n3\n4,5\n", "line 3 .* has 1 cell where the table has 2"),
        ("a,b\n1,2\n3,4,5\n4,5\n", "line 3 .* has 3 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "2 names.*4 cells.*decimal mark"),
        ('a,b\n1,x\n2,"y\n3,x\n', "line 3: a quote"),
        ("a,b\nheavy,tall\n1,2\n3,4\n", "units"),
        ("a,b,c\nx,1,2\nx,3,4\nTotal,4,6\n", "line 4.*summary"),
        ("a;b\n1.5;1\n2.5;1\n3,5;2\n", "line 4.*'3,5' has another decimal mark"),
        ("1.5x,yes\n2.5,no\n3.5,yes\n", "header or a row of data"),
        ("a,b\n1,2\n1_0,3\n4,5\n", "'1_0' is not a number"),
        ("a,b\n1,2\n1e999,3\n", "line 3.*infinite"),
        ('[{"a": 1}]', "is JSON"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected Excel"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cut short"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, text))


finite = st.floats(allow_nan=False, allow_infinity=False)
tables = st.integers(2, 5).flatmap(
    lambda width: st.lists(st.lists(finite, min_size=width, max_size=width), min_size=1, max_size=6)
)


@given(tables, st.sampled_from(",;\t|"), st.sampled_from(".,"), st.booleans(), st.booleans())
def test_floats_come_back_bit_for_bit(tmp_path_factory, rows, delimiter, mark, header, empty_row):
    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter)
    writer.writerows([list("abcde")[: len(rows[0])]] * header)
    writer.writerows([f"{value:.17e}".replace(".", mark) for value in row] for row in rows)
    writer.writerows([[""] * len(rows[0])] * empty_row)  # which NumPy's reader gives up on
    assert dense(read(save(tmp_path_factory.mktemp("t"), out.getvalue()), "none").features) == rows


@given(st.text(st.sampled_from([*'0123,,;;\n\n\n\t ."#-:ab', "é", "\u00a0"]), max_size=40))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    try:
        shard = read(save(tmp_path_factory.mktemp("t"), text))
    except InputError:
        return
    assert np.isfinite(dense(shard.features)).all()


def test_a_plain_file_is_never_held_as_text(tmp_path):
    rows = np.random.default_rng(0).normal(size=(20_000, 25))
    np.savetxt(path := tmp_path / "large.csv", rows, delimiter=",")
    read(path, "none")  # loading the reader's library is not what is measured
    tracemalloc.start()
    shard = read(path, "none")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(shard.features, rows)
    assert peak < 2 * rows.nbytes < path.stat().st_size
