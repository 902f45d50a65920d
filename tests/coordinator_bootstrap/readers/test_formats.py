import gzip
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

from agent.errors import InputError
from coordinator_bootstrap.data.spec import DataSpec
from coordinator_bootstrap.shards import read_own_shard
from tests.coordinator_bootstrap.support import content, dense, read, save, values

X = np.array([[1.5, 0, -2], [0, 0, 0], [0, 0.25, 4]])
Y = np.array([1.0, -1, 1])
FRAME = pd.DataFrame(
    {"a": [1.234, 2, 3], "kind": ["u", "v", "u"], "on": [True, False, True], "y": [1, 0, 1]}
)
FRAME_CONTENT = (
    ("a",),
    [[1.234], [2], [3]],
    {"kind": ["u", "v", "u"], "on": ["true", "false", "true"]},
    "y",
    [1, 0, 1],
)


def assert_is_xy(shard):
    assert (dense(shard.features), values(shard.target)) == (X.tolist(), Y.tolist())


@pytest.mark.parametrize(
    "options", [{}, {"zero_based": False, "comment": "a", "query_id": [1, 1, 2]}]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_libsvm_stays_sparse(tmp_path, options, pack):
    dump_svmlight_file(X, Y, str(tmp_path / "raw"), **options)
    shard = read(save(tmp_path, pack((tmp_path / "raw").read_bytes()), "rows.txt"))
    assert isinstance(shard.features, scipy.sparse.csr_array)
    assert_is_xy(shard)


def test_libsvm_as_typed(tmp_path):
    assert_is_xy(read(save(tmp_path, "\ufeff+1 3:-2\t1:1.5 # note\r\n\r\n-1\r\n1  2:.25 3:4 ")))


def test_libsvm_gaps_and_chosen_columns(tmp_path):
    shard = read(save(tmp_path, "a 1:1 3:2\nb 1:nan\nb 2:5 3:7\n"), missing="drop", drop=("x1",))
    assert content(shard) == (("x0", "x2"), [[1, 2], [0, 7]], {}, "target", ["a", "b"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 2:x", "line 3: '2:x' is not of the form"),
        ("1 2:1,5", "'2:1,5' is not of the form"),
        ("1 2", "'2' is not of the form"),
        ("1 99999999999:1", "is not of the form"),
        ("1:1 2:2", "label must come first"),
        ("1,2 1:1", "not one label"),
        ("1 2:1 2:3", r"line 3\) gives the same index twice"),
        ("1 2:nan", r"line 3\), column 'x1'.*missing"),
    ],
)
def test_a_bad_libsvm_row(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, f"1 1:1 2:2 3:3\n\n{row}\n1 1:1\n"))


def test_own_libsvm_files_get_one_width_and_one_first_index(tmp_path):
    def own(**keys):
        return read_own_shard(DataSpec(data="{id}.svm", **keys), tmp_path, 0, 0, "any")

    save(tmp_path, "1 0:4 1:5\n", "0.svm")
    for keys, key in [({}, "dimension"), ({"dimension": 3}, "first_index = 0")]:
        with pytest.raises(InputError, match=key):
            own(**keys)
    assert dense(own(dimension=3, first_index=0).features) == [[4, 5, 0]]


def test_a_very_wide_libsvm_file_costs_nothing_for_its_empty_columns(tmp_path):
    assert read(save(tmp_path, "1 1:1 2000000000:2\n")).features.shape == (1, 2_000_000_000)


def test_times_of_day_are_not_libsvm(tmp_path):
    assert read(save(tmp_path, "y\tat\tx\n1\t10:30\t5\n2\t11:45\t6\n"), drop=("at",)).rows == 2


NUMPY_FORMS = {
    "npy": lambda file: np.save(file, np.c_[X, Y]),
    "float32 by columns": lambda file: np.save(file, np.asfortranarray(np.c_[X, Y], ">f4")),
    "records": lambda file: np.save(file, np.rec.fromarrays([*X.T, Y])),
    "X and y": lambda file: np.savez_compressed(file, y=Y, X=X),
    "unnamed": lambda file: np.savez(file, X, Y),
    "columns": lambda file: np.savez(file, a=X[:, 0], b=X[:, 1], c=X[:, 2], d=Y),
    "sparse": lambda file: scipy.sparse.save_npz(file, scipy.sparse.csc_array(np.c_[X, Y])),
}


@pytest.mark.parametrize("form", NUMPY_FORMS)
@pytest.mark.parametrize("opener", [open, gzip.open])
def test_numpy_files(tmp_path, form, opener):
    with (tmp_path / "raw").open("wb") as file:
        NUMPY_FORMS[form](file)
    with opener(path := tmp_path / "arrays", "wb") as file:
        file.write((tmp_path / "raw").read_bytes())
    assert_is_xy(read(path))


def test_an_archive_of_many_arrays_needs_the_target_named(tmp_path):
    np.savez(path := tmp_path / "a.npz", X=X, price=Y, weight=-Y)
    with pytest.raises(InputError, match=r"price \(3,\), weight.*problem.target"):
        read(path)
    assert_is_xy(read(path, target="price"))


def test_pickles_are_never_loaded(tmp_path):
    np.save(path := tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="Pickles are never loaded"):
        read(path)


def test_a_zip_of_several_tables_is_to_be_unpacked(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("table.csv", "1,2\n")
        archive.writestr("other.csv", "1,2\n")
    with pytest.raises(InputError, match="Unpack it"):
        read(path)


WRITERS = {
    "a.parquet": FRAME.to_parquet,
    "indexed.parquet": FRAME.set_axis([7, 3, 5]).to_parquet,
    "categories.parquet": FRAME.astype({"kind": "category"}).to_parquet,
    "a.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "indexed.xlsx": FRAME.to_excel,
    "offset.xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=3, startcol=2),
    "a.csv.gz": FRAME.to_csv,
}


@pytest.mark.parametrize("name", WRITERS)
def test_one_frame_in_every_format(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert content(read(tmp_path / name)) == FRAME_CONTENT


@pytest.mark.parametrize("name", ["a.parquet", "a.xlsx", "a.npy"])
def test_a_file_that_is_cut_short(tmp_path, name):
    path = tmp_path / name
    WRITERS.get(name, NUMPY_FORMS["npy"])(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=r"cut short|cannot be read"):
        read(path)


@pytest.mark.parametrize(("name", "module"), [("a.parquet", "pyarrow"), ("a.xlsx", "openpyxl")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, module):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module}"):
        read(tmp_path / name)


def test_parquet_gaps_and_lists(tmp_path):
    columns = {"a": pd.array([1, None], "Int64"), "tags": [[1], [2]], "y": [0, 1]}
    pd.DataFrame(columns).to_parquet(path := tmp_path / "a.parquet")
    with pytest.raises(InputError, match="'tags' holds lists"):
        read(path)
    with pytest.raises(InputError, match=r"row 2, column 'a'.*missing"):
        read(path, drop=("tags",))


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_a_sheet_with_a_title_and_numbers_typed_as_text(tmp_path):
    path = workbook(tmp_path, one=[["Survey"], [], ["a", "y"], ["1,5", 1.234], [" 2", 3]])
    assert content(read(path)) == (("a",), [[1.5], [2]], {}, "y", [1.234, 3])


def test_a_bad_cell_is_named_by_its_row_in_the_sheet(tmp_path):
    path = workbook(tmp_path, one=[[], ["a", "y"], [1, 2], ["#DIV/0!", 3], [2, 4]])
    with pytest.raises(InputError, match="row 4, column 'a': '#DIV/0!'"):
        read(path)


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path, old=[[1, 2]], new=[[3, 4]])
    with pytest.raises(InputError, match=r"'old', 'new'.*problem.sheet"):
        read(path)
    assert values(read(path, sheet="new").target) == [4]
