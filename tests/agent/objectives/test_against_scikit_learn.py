"""Whole fits in the simulator, held to scikit-learn's answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_diabetes, load_iris, load_wine
from sklearn.linear_model import ElasticNet, LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import log_loss, r2_score

import decagent
from coordinator_bootstrap.data.in_memory import table_from
from tests.support import plan_of, relative_error, simulated

RNG = np.random.default_rng(1)
X = RNG.normal(size=(90, 3)) * [1, 10, 0.5] + [0, 50, 1]
Y = X @ [1.0, 0.2, -2.0] + RNG.normal(size=90)
KINDS = np.array(["low", "middle", "top"])[np.digitize(Y, [7, 9.5])]
PROXIMAL = ["w-admm", "wpg", "extra", "nids"]

pytestmark = pytest.mark.filterwarnings("error::decagent.ConvergenceWarning")


def fit(*data, **options):
    defaults = {"agents": 3, "simulate": True, "max_iterations": 20_000}
    return decagent.run(*data, **{**defaults, **options})


def logistic(l2, **more):
    return LogisticRegression(C=1 / l2, solver="newton-cholesky", tol=1e-12, **more)


def assert_matches(result, reference):
    found = np.append(result.coefficients, result.intercept)
    assert relative_error(found, np.append(reference.coef_, reference.intercept_)) < 1e-5
    assert relative_error(result.coefficients, reference.coef_) < 1e-5


@pytest.mark.parametrize("method", PROXIMAL)
@pytest.mark.parametrize("l2", [0, 500], ids=["lasso", "elastic-net"])
def test_l1_on_unscaled_diabetes(method, l2):
    rows, target = load_diabetes(return_X_y=True, scaled=False)
    l1 = 3000
    reference = ElasticNet((l1 + l2) / 442, l1_ratio=l1 / (l1 + l2), tol=1e-13, max_iter=10**5)
    result = fit(rows, target, algorithm=method, l1=l1, l2=l2)
    assert_matches(result, reference.fit(rows, target))
    np.testing.assert_array_equal(result.coefficients == 0, reference.coef_ == 0)


@pytest.mark.parametrize("method", PROXIMAL)
def test_a_heavy_l1_leaves_the_intercept_alone(method):
    result = fit(X, Y, algorithm=method, l1=1e6)
    assert not result.coefficients.any() and result.intercept == pytest.approx(Y.mean())


@pytest.mark.parametrize("objective", ["logistic", "softmax"])
def test_elastic_net_classifiers_meet_the_optimality_conditions(objective):
    target = KINDS if objective == "softmax" else Y > 8
    result = fit(X, target, objective=objective, l1=4, l2=1, algorithm="nids")
    excess = result.predict_proba(X) - (target[:, None] == result.classes)
    weights = np.atleast_2d(result.coefficients)
    slope = (excess.T @ X)[-len(weights) :] + weights
    used = np.abs(weights) > 1e-6
    np.testing.assert_allclose(slope[used], -4 * np.sign(weights[used]), atol=1e-3)
    assert np.all(np.abs(slope[~used]) < 4.001) and np.abs(excess.sum(axis=0)).max() < 1e-5


@pytest.mark.parametrize(("load", "method"), [(load_iris, "w-admm"), (load_wine, "auto")])
def test_softmax_where_each_agent_sees_mostly_one_class(load, method):
    rows, target = load(return_X_y=True)
    result = fit(rows, target, objective="softmax", l2=1, algorithm=method)
    assert_matches(result, logistic(1).fit(rows, target))


@pytest.mark.parametrize(("intercept", "precondition"), [(True, False), (False, True)])
def test_softmax_with_text_labels(intercept, precondition):
    rows, config = (X - X.mean(axis=0)) / [1, 5, 1], {"problem.precondition": precondition}
    result = fit(rows, KINDS, objective="softmax", l2=5, intercept=intercept, config=config)
    reference = logistic(5, fit_intercept=intercept).fit(rows, KINDS)
    assert_matches(result, reference)
    np.testing.assert_array_equal(result.predict(rows), reference.predict(rows))


def test_own_files_agree_on_columns_levels_and_classes(tmp_path):
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).assign(
        site=RNG.choice(["n", "s"], 90), y=KINDS
    )
    frame.loc[(frame.y == "top") & (frame.a > 0.5), "site"] = "e"
    for agent, (_, own) in enumerate(frame.groupby("y")):  # one class each, and not all levels
        own.iloc[:, :: (-1) ** agent].to_csv(tmp_path / f"{agent}.csv", index=False)
    result = fit(tmp_path / "{id}.csv", "y", objective="softmax", l2=3)
    assert result.features == ("a", "b", "c", "site=e", "site=n", "site=s")
    assert_matches(result, logistic(3).fit(pd.get_dummies(frame.drop(columns="y")), KINDS))


def test_own_sparse_files_need_not_reach_the_last_column(tmp_path):
    (tmp_path / "0.svm").write_text("1 1:1\n2 2:1\n")
    (tmp_path / "1.svm").write_text("3 1:2 3:1\n5 2:2\n")
    result = fit(tmp_path / "{id}.svm", agents=2, l2=1, config={"problem.dimension": 4})
    rows = [[1, 0, 0, 0], [0, 1, 0, 0], [2, 0, 1, 0], [0, 2, 0, 0]]
    assert_matches(result, Ridge().fit(rows, [1, 2, 3, 5]))


@pytest.mark.parametrize("method", ["w-admm", "extra", "gadmm"])
def test_constant_and_duplicate_columns(method):
    rows = np.column_stack([X, X[:, 0], np.full(90, 0.1), np.zeros(90)])
    plain = fit(rows, Y, algorithm=method)
    np.testing.assert_allclose(plain.predict(rows), LinearRegression().fit(X, Y).predict(X), 1e-6)
    assert np.abs(plain.coefficients[-2:]).max() < 1e-9
    assert_matches(fit(rows, Y, algorithm=method, l2=2), Ridge(2).fit(rows, Y))


@pytest.mark.parametrize("change", [lambda a: a + 1e9, lambda a: a * 1e-9, lambda a: a * 1e9])
def test_columns_of_extreme_size(change):
    assert_matches(fit(change(X), Y), LinearRegression().fit(change(X), Y))


@pytest.mark.parametrize(("objective", "cuts"), [("logistic", [0]), ("softmax", [-5, 5])])
def test_separable_classes_are_explained_and_l2_mends_them(objective, cuts):
    rows = np.array([[-9.0], [-8], [-1], [1], [8], [9]])
    target = np.digitize(rows[:, 0], cuts)
    with pytest.warns(decagent.ConvergenceWarning, match="separable.*problem.l2"):
        assert fit(rows, target, objective=objective).iterations < 2000
    assert_matches(fit(rows, target, objective=objective, l2=1), logistic(1).fit(rows, target))


@pytest.mark.parametrize(
    ("target", "objective", "cause"),
    [(np.ones(90), "logistic", "one class"), (KINDS, "logistic", "Use softmax")],
)
def test_the_wrong_number_of_classes(target, objective, cause):
    with pytest.raises(decagent.InputError, match=cause):
        fit(X, target, objective=objective)


@pytest.mark.parametrize("objective", ["least-squares", "logistic", "softmax"])
def test_held_out_scores_are_those_of_the_held_out_rows(objective):
    target = {"least-squares": Y, "logistic": Y > 8, "softmax": KINDS}[objective]
    keys = {"problem.objective": objective, "problem.test_fraction": 0.2, "network.agents": 3}
    shards = plan_of(keys, table=table_from(X, target)).shards
    held = np.isin(X[:, 0], np.concatenate([shard.held_out.features[:, 0] for shard in shards]))
    result = fit(X, target, l2=5, config=keys)
    assert result.test["rows"] == held.sum() == 18
    if objective == "least-squares":
        reference = Ridge(5).fit(X[~held], Y[~held])
        assert result.test["r2"] == pytest.approx(r2_score(Y[held], reference.predict(X[held])))
    else:
        reference = logistic(5).fit(X[~held], target[~held])
        assert result.test["accuracy"] == reference.score(X[held], target[held])
        loss = log_loss(target[held], reference.predict_proba(X[held]))
        assert result.test["loss"] == pytest.approx(loss, rel=1e-5)
    assert_matches(result, reference)


@pytest.mark.parametrize(
    ("objective", "method"),
    [("least-squares", "extra"), ("logistic", "w-admm"), ("softmax", "nids")],
)
def test_sparse_rows_are_never_made_dense(monkeypatch, objective, method):
    rows = sparse.random_array((90, 600), density=0.02, format="csr", rng=RNG)
    target = {"least-squares": Y, "logistic": Y > 8, "softmax": KINDS}[objective]
    reference = Ridge(5) if objective == "least-squares" else logistic(5)
    reference.set_params(solver="svd" if objective == "least-squares" else "newton-cg")
    reference.fit(rows.toarray(), target)
    monkeypatch.setattr(sparse.csr_array, "toarray", None)
    assert_matches(fit(rows, target, objective=objective, algorithm=method, l2=5), reference)


@pytest.mark.parametrize("name", ["range-localization", "acoustic-localization"])
def test_localization_finds_the_source(name):
    keys = {"problem.objective": name, "problem.data": f"synthetic:{name}", "network.agents": 6}
    more = {"problem.synthetic": {"noise": 0, "rows": 4}, "stop.max_iterations": 500}
    result = simulated({**keys, **more, "algorithm.name": "extra"})
    np.testing.assert_allclose(result["coefficients"], [1, 1], atol=1e-3)
