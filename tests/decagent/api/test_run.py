"""What `decagent.run` takes and gives. The simulator stands in for processes where it can."""

import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression, Ridge

import decagent
from agent.algorithms.gossip.extra import Extra
from agent.objectives.least_squares import LeastSquares
from tests.support import write_config

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 3))
Y = X @ [1.0, -2.0, 3.0] + 4 + RNG.normal(size=60)
RIDGE = Ridge(alpha=2.0).fit(X, Y)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
THIRDS = [slice(0, 10), slice(10, 45), slice(45, 60)]


def fit(*data, **options):
    return decagent.run(*data, **{"agents": 3, "l2": 2.0, "simulate": True, **options})


@pytest.mark.parametrize(
    "data",
    [
        (X, Y),
        (X.tolist(), Y.tolist()),
        (np.asfortranarray(X), Y[:, None]),
        (np.column_stack([X, Y]),),
        (FRAME, pd.Series(Y)),
        (FRAME.assign(y=Y)[["y", "a", "b", "c"]], "y"),
        (sparse.coo_matrix(X), Y),
        ([(X[rows], Y[rows]) for rows in THIRDS],),
        ([X[rows] for rows in THIRDS], [Y[rows] for rows in THIRDS]),
        ([(sparse.csr_array(X[rows]), Y[rows]) for rows in THIRDS],),
        ([FRAME.assign(y=Y)[rows].iloc[:, :: (-1) ** i] for i, rows in enumerate(THIRDS)], "y"),
    ],
)
def test_every_form_of_the_data_gives_the_same_model(data):
    result = fit(*data)
    assert result.converged
    np.testing.assert_allclose(result.coefficients, RIDGE.coef_, rtol=1e-6)
    for rows in (X, FRAME, sparse.csr_array(X)):
        np.testing.assert_allclose(result.predict(rows), RIDGE.predict(X), atol=1e-5)


def test_the_callers_arrays_are_left_alone():
    features, target = X.copy(), Y.copy()
    features.flags.writeable = target.flags.writeable = False
    for intercept in (True, False):
        assert fit(features, target, intercept=intercept).converged


def test_a_list_of_tables_is_one_for_each_agent():
    result = fit([(X[rows], Y[rows]) for rows in THIRDS], agents=None)
    assert [agent["rows"] for agent in result.json["agents"]] == [10, 35, 15]


def test_a_graph_sets_the_agents_and_the_links():
    graph = nx.Graph([("a", "b"), ("b", "c"), ("b", "d")])
    result = fit(X, Y, network=graph, agents=None, algorithm="extra")
    links = {(link["from"], link["to"]) for link in result.json["links"]}
    assert links == {(0, 1), (1, 2), (1, 3), (1, 0), (2, 1), (3, 1)}
    assert result.traffic.algorithm.payload_bytes == result.iterations * 6 * 4 * 8


def test_weights_may_be_a_matrix():
    assert fit(X, Y, weights=np.full((3, 3), 1 / 3), algorithm="extra").converged


def test_arguments_override_config_which_overrides_the_file(tmp_path):
    path = write_config(tmp_path, {"stop.tolerance": 1e-3, "problem.l2": 5, "seed": 3})
    config = {"stop": {"tolerance": 1e-4}, "problem.l2": 6}
    result = decagent.run(path, config=config, l2=7, simulate=True)
    assert result.config["stop"]["tolerance"] == 1e-4
    assert (result.config["problem"]["l2"], result.config["seed"]) == (7, 3)
    np.testing.assert_allclose(fit(X, Y, config=path).coefficients, RIDGE.coef_, rtol=1e-2)


def test_a_data_file_or_a_named_set(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.assign(y=Y).to_csv("rows.csv")
    np.testing.assert_allclose(fit("rows.csv", "y").coefficients, RIDGE.coef_, rtol=1e-6)
    assert len(fit("synthetic:regression").features) == 10


def test_built_in_classes_and_instances_go_by_their_names():
    result = fit(X, Y, objective=LeastSquares, algorithm=Extra(step=np.float64(0.01)))
    assert (result.algorithm, result.settings) == ("extra", {"step": 0.01})
    assert fit(X, Y, algorithm="w-admm", settings={"beta": 9}).settings["beta"] == 9


@pytest.mark.parametrize(
    "labels", [(0, 1), (-1.0, 1.0), (False, True), ("no", "yes"), ("1", "2"), (" a", "b ")]
)
def test_predictions_are_the_callers_own_labels(labels):
    target = np.array(labels)[(Y > 4).astype(int)]
    reference = LogisticRegression(C=0.5, tol=1e-12).fit(X, target)
    for data in ((X, target), (FRAME.assign(y=pd.Categorical(target)),)):
        result = fit(*data, objective="logistic")
        assert result.predict(X).dtype.kind == target.dtype.kind
        np.testing.assert_array_equal(result.predict(X), reference.predict(X))
        np.testing.assert_allclose(result.predict_proba(X), reference.predict_proba(X), atol=1e-6)


def test_prediction_finds_and_encodes_columns():
    frame = FRAME.assign(site=["x=1", "north", "south"] * 20)
    result = fit(frame, Y)
    encoded = pd.get_dummies(frame, dtype=float).to_numpy()
    wanted = Ridge(alpha=2.0).fit(encoded, Y).predict(encoded)
    np.testing.assert_allclose(result.predict(frame.iloc[:, ::-1].assign(y=Y)), wanted, atol=1e-5)
    unseen = result.predict(frame.assign(site="east"))
    np.testing.assert_allclose(unseen, X @ result.coefficients[:3] + result.intercept)
    for rows, cause in ((FRAME, "no column 'site'"), (frame.assign(a=np.nan), "row 0")):
        with pytest.raises(decagent.InputError, match=cause):
            result.predict(rows)


def test_prediction_is_refused_where_it_means_nothing():
    with pytest.raises(decagent.InputError, match="3 features, not 2"):
        fit(X, Y).predict(X[:, :2])
    with pytest.raises(decagent.InputError, match="logistic and softmax"):
        fit(X, Y).predict_proba(X)
    mean = fit(X, objective="mean", l2=0)
    np.testing.assert_allclose(mean.coefficients, X.mean(axis=0), rtol=1e-6)
    with pytest.raises(decagent.InputError, match="not mean"):
        mean.predict(X)


def test_a_run_that_does_not_converge_warns_at_the_call():
    with pytest.warns(decagent.ConvergenceWarning, match="max_iterations") as caught:
        result = fit(X, Y, max_iterations=3)
    assert (result.status, result.converged, caught[0].filename) == ("budget", False, __file__)
    with pytest.warns(decagent.ConvergenceWarning, match="diverged"):
        fit(X, Y, algorithm="extra", settings={"step": 10})


@pytest.mark.filterwarnings("error")
def test_a_budget_that_was_asked_for_does_not_warn():
    assert fit(X, Y, max_iterations=3, tolerance=0).iterations == 3


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ((X, Y), {"agents": None}, "agents=10"),
        ((), {}, "Give the data"),
        (((X, Y),), {}, "two arguments"),
        (([X, Y],), {}, "two arguments"),
        ((X, Y[:-1]), {}, "59 targets"),
        (("net.toml", Y), {}, "column's name"),
        ((X, Y), {"network": "rign"}, "Did you mean 'ring'"),
        ((X, Y), {"network": [(0, 1)]}, "networkx graph"),
        ((X, Y), {"network": nx.empty_graph(3)}, "not connected"),
        ((X, Y), {"algorithm": len}, "subclass of decagent.Method"),
        ((X, Y), {"algorithm": "diging", "l1": 1}, "extra.*w-admm|w-admm.*extra"),
        ((X, Y), {"config": {"stop.tolerence": 1}}, "Did you mean 'tolerance'"),
        ((X, Y), {"config": {"problem.options.f": len}}, "numbers, text and lists"),
        ((X, Y), {"config": {"problem.data": "a.csv"}}, "given twice"),
        (([(X, Y), (X, Y)],), {}, "2 agents' tables"),
        (([X, X, X], Y), {}, "as many targets"),
        (([(X, Y), (X, Y), (X[:, :2], Y)],), {}, "Agent 2's columns disagree"),
    ],
)
def test_bad_arguments_name_their_cause(data, options, cause):
    with pytest.raises(decagent.InputError, match=cause):
        fit(*data, **options)


def test_an_unknown_keyword_suggests_the_nearest():
    with pytest.raises(TypeError, match="Did you mean 'algorithm'"):
        fit(X, Y, method="extra")


def test_a_folder_loads_as_the_same_result(tmp_path):
    result = fit(FRAME, np.where(Y > 4, "high", "low"), objective="logistic", out=tmp_path / "run")
    for twin in (decagent.load(tmp_path / "run"), pickle.loads(pickle.dumps(result))):
        assert (twin.json, twin.traffic, str(twin)) == (result.json, result.traffic, str(result))
        np.testing.assert_array_equal(twin.predict(FRAME), result.predict(FRAME))
        np.testing.assert_array_equal(twin.trace["error"], result.trace["error"])


@pytest.mark.parametrize(
    ("text", "cause"), [(None, "no result.json"), ("{", "damaged"), ({"format": 99}, "newer")]
)
def test_load_refuses_what_is_not_a_run(tmp_path, text, cause):
    if text:
        (tmp_path / "result.json").write_text(text if text == "{" else json.dumps(text))
    with pytest.raises(decagent.InputError, match=cause):
        decagent.load(tmp_path)


def test_traces_and_plot():
    walk, gossip = fit(X, Y), fit(X, Y, algorithm="extra")
    assert walk.trace["iteration"][-1] == walk.iterations
    assert walk.trace["error"][0] > 0.5 and walk.trace["error"][-1] < 1e-7
    assert gossip.trace["wire_bytes"][-1] == gossip.traffic.algorithm.wire_bytes
    assert walk.checks["objective"][-1] == walk.objective
    figure = walk.plot(gossip, x="wire_bytes")
    assert len(figure.axes[0].lines) == 2 and figure._repr_png_().startswith(b"\x89PNG")
    assert walk.plot(gossip, x="seconds").axes[0].get_xlabel() == "Simulator time"
