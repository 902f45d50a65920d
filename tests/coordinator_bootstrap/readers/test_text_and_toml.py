import gzip
import tomllib
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.errors import InputError
from coordinator_bootstrap.readers.text import find_encoding, measure_text, read_text
from coordinator_bootstrap.readers.toml import read_toml
from tests.coordinator_bootstrap.support import save

CONFIG = 'seed = 1 # it\'s "one"\n\n[problem]\ntarget = "Größe\u00a0cm"\ndata = \'in\\new.csv\'\n'


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "prix (€),âge,température °C\n1,2,Besançon\n"),
        ("cp1250", "miasto,długość\nŁódź,1\nBiałystok,2\nGdańsk,3\n"),
        ("cp1251", "город,возраст,доход\nМосква,1,2\nКазань,3,4\n"),
        ("cp932", "名前,年齢,住所\nたなか,1,東京都\nすずき,2,大阪府\n"),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_announced(tmp_path, caplog, encoding, text):
    assert read_text(save(tmp_path, text.encode(encoding))) == text
    assert f"read as {encoding}" in caplog.text


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    text=st.text(['"', ":", "\n", "\r", "a", "é", "東"], max_size=30),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    chunk=st.integers(1, 9),
)
def test_the_counts_do_not_depend_on_where_a_file_is_cut(tmp_path_factory, text, encoding, chunk):
    path = tmp_path_factory.getbasetemp() / "counted.txt"
    path.write_bytes(text.encode(encoding))
    with mock.patch("coordinator_bootstrap.readers.text._CHUNK", chunk):
        size = measure_text(path, find_encoding(path))
    assert size == (len(text), len(text.split()), text.count(":"), text.count('"'))


def test_a_declared_encoding_holds_without_a_warning(tmp_path, caplog):
    assert read_text(save(tmp_path, "Plzeň".encode("cp1250")), "cp1250") == "Plzeň"
    assert not caplog.text


def test_a_legacy_byte_far_down_is_seen(tmp_path):
    text = "a\n" * 600_000 + "Köln\n"
    assert read_text(save(tmp_path, text.encode("cp1252"))) == text


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"K\xf6ln", "utf-8", "not valid utf-8"),
        (b"a", "klingon", "no encoding 'klingon'"),
        (b"a", "hex", "no encoding 'hex'"),
        ("Köln\n".encode() + b"K\xf6ln\n", None, "mixes UTF-8"),
    ],
)
def test_a_wrong_encoding(tmp_path, data, encoding, message):
    with pytest.raises(InputError, match=message):
        read_text(save(tmp_path, data), encoding)


@pytest.mark.parametrize(
    ("name", "message"),
    [("net.toml", "Did you mean 'net.toml.txt'"), ("a/b", "nor a folder"), (".", "is a folder")],
)
def test_no_such_file(tmp_path, name, message):
    save(tmp_path, "", "net.toml.txt")
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / name)


SAVINGS = {
    "mark": CONFIG.encode("utf-8-sig"),
    "utf-16": CONFIG.encode("utf-16"),
    "cp1252": CONFIG.encode("cp1252"),
    "crlf": CONFIG.replace("\n", "\r\n"),
    "cr": CONFIG.replace("\n", "\r"),
    "non-breaking spaces": CONFIG.replace(" = ", "\u00a0=\u00a0"),
    "zero-width space": CONFIG.replace("[", "\u200b["),
    "gzip": gzip.compress(CONFIG.encode()),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_every_saving_of_a_config_reads_the_same(tmp_path, saving):
    assert read_toml(save(tmp_path, SAVINGS[saving])) == tomllib.loads(CONFIG)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("name = “ring”", "typographic"),
        (r'data = "C:\Users\me\a.csv"', "forward slashes"),
        (r'data = "in\new.csv"', "forward slashes"),
        ("l2 = 0,5 # “small”", "decimal point, not a comma"),
        ("limit = 1,000,000", "1_000"),
        ("l2 = .5", "digit on both sides"),
        ("l2 = −1", "minus sign"),
        ("share = 20%", "0.2"),
        ("on = True", "lower case"),
        ("name = ring", "Text goes in quotes"),
        ("agents: 5", "equals sign"),
        ("agents =", "value is missing"),
        ("; note", "starts with #"),
        ("[network", "closing bracket"),
        ('name = "ring', "never closed"),
        ("seed = 2", "given twice"),
        ("agents = 5;", "end of the line"),
    ],
)
def test_a_slip_gets_its_line_and_its_fix(tmp_path, line, advice):
    with pytest.raises(InputError, match=f"line 2: .*\n.*{advice}"):
        read_toml(save(tmp_path, f"seed = 1\n{line}\n"))


def test_escapes_that_are_meant(tmp_path):
    text = 'delimiter = "\\t"\ndata = "in\\\\new.csv"\n'
    assert read_toml(save(tmp_path, text)) == {"delimiter": "\t", "data": "in\\new.csv"}
