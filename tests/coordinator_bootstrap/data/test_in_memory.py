import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from agent.errors import InputError
from coordinator_bootstrap.data.in_memory import table_from
from tests.coordinator_bootstrap.support import content, deal, dense, values

ROWS = [[1, 0], [0, 2], [3, 4]]


def shard_of(features, target=None, **keys):
    return deal(table_from(features, target), **keys)[0]


@pytest.mark.parametrize(
    "form", [list, np.array, pd.DataFrame, scipy.sparse.coo_matrix, scipy.sparse.csr_array]
)
@pytest.mark.parametrize("target_form", [list, np.array, pd.Series, pd.DataFrame, np.vstack])
def test_features_and_targets_in_every_form(form, target_form):
    shard = shard_of(form(ROWS), target_form([5, 6, 7]))
    assert content(shard) == (None, ROWS, {}, "target", [5, 6, 7])
    assert shard.features.dtype == np.float64
    assert scipy.sparse.issparse(shard.features) == scipy.sparse.issparse(form(ROWS))


def test_a_frame_of_every_column_type():
    frame = pd.DataFrame(
        {
            "n": pd.array([1, 2, 3], "Int64"),
            "typed": ["1.5", 2, np.float32(0.5)],
            "city": pd.array(["b", "a", "b"], "string"),
            "zip": pd.Categorical([10, 20, 10]),
            "on": [True, False, True],
            "y": pd.Categorical([1, 2, 1]),
        }
    )
    text = {"city": ["b", "a", "b"], "zip": ["10", "20", "10"], "on": ["true", "false", "true"]}
    features = [[1, 1.5], [2, 2], [3, 0.5]]
    assert content(shard_of(frame)) == (("n", "typed"), features, text, "y", [1, 2, 1])
    assert values(deal(table_from(frame), kind="number")[0].target) == [1, 2, 1]


def test_the_config_may_name_a_frames_target():
    frame = pd.DataFrame(ROWS, columns=["y", "a"])
    assert content(deal(table_from(frame), target="y")[0])[3:] == ("y", [1, 0, 3])


def test_a_feature_may_share_the_targets_name():
    shard = shard_of(pd.DataFrame({"target": ["u", None, "v"]}), [1, 2, 3], missing="drop")
    assert (values(shard.text["target"]), values(shard.target)) == (["u", "v"], [1, 3])


def test_nested_lists_may_mix_numbers_and_text():
    shard = shard_of([[0.1, "u"], [2, "v"]], ["no", "yes"])
    assert content(shard) == (("x0",), [[0.1], [2]], {"x1": ["u", "v"]}, "target", ["no", "yes"])


@pytest.mark.parametrize(
    "features",
    [
        [[1], [None], [3]],
        np.ma.masked_equal([[1], [2], [3]], 2),
        pd.DataFrame({"a": pd.array([1, None, 3], "Int64")}),
        pd.DataFrame({"a": pd.array(["u", None, "v"], "string")}),
        pd.DataFrame({"a": pd.Categorical(["u", None, "v"])}),
        scipy.sparse.csr_array([[1], [np.nan], [3]]),
    ],
)
def test_every_kind_of_gap_is_found(features):
    with pytest.raises(InputError, match=r"row 1 \(counting from 0\).*missing"):
        shard_of(features, [1, 2, 3])
    assert values(shard_of(features, [1, 2, 3], missing="drop").target) == [1, 3]


def test_the_callers_matrix_is_not_changed():
    matrix = scipy.sparse.csr_array(([1.0, 2.0], [0, 0], [0, 2]), shape=(1, 1))
    assert dense(shard_of(matrix, [1]).features) == [[3]]
    assert matrix.data.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("features", "target", "message"),
    [
        (ROWS, [1, 2], "3 rows of features but 2 targets"),
        (ROWS, ROWS, "one value a row"),
        ([[1, 2], [3]], None, "not all of one length"),
        (np.zeros((2, 2, 2)), None, "rows and columns"),
        ("table.csv", None, "rows and columns"),
        (np.zeros((0, 2)), None, "no rows"),
        ([[1j, 2]], None, "Complex"),
        (pd.DataFrame({"at": pd.to_datetime(["2024-01-05"])}), [1], "dates"),
    ],
)
def test_what_is_no_table_is_refused(features, target, message):
    with pytest.raises(InputError, match=message):
        shard_of(features, target)
