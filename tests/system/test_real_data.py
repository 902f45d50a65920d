"""The four first methods on real processes, against scikit-learn."""

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge

from tests.support import ROOT, on_processes, relative_error, sampled

each_method = pytest.mark.parametrize(
    "method", sampled(["w-admm", "wpg", "extra", "gadmm"], "extra".__ne__)
)


def assert_matches(folder, method, problem, reference):
    result = on_processes(folder, {"network.agents": 10, "algorithm.name": method, **problem})
    assert result["status"] == "converged"
    assert len({agent["pid"] for agent in result["agents"]}) == 10
    assert relative_error(result["coefficients"], np.ravel(reference.coef_)) < 1e-5
    assert result["intercept"] == pytest.approx(np.ravel(reference.intercept_)[0], rel=1e-5)


def columns_of(path):
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1]


@pytest.mark.exhaustive
@each_method
def test_body_fat(tmp_path, shared_data, method):
    path = shared_data / "bodyfat.csv"
    reference = LinearRegression().fit(*columns_of(path))
    assert_matches(tmp_path, method, {"problem.data": path}, reference)


@pytest.mark.slow
@each_method
def test_dermatology(tmp_path, shared_data, method):
    path = shared_data / "derm.csv"
    reference = LogisticRegression(C=0.1, solver="newton-cholesky", tol=1e-12)
    problem = {"problem.data": path, "problem.objective": "logistic", "problem.l2": 10}
    assert_matches(tmp_path, method, problem, reference.fit(*columns_of(path)))


@pytest.mark.exhaustive
@each_method
def test_the_tutorials_file_without_a_penalty(tmp_path, method):
    reference = LinearRegression().fit(*load_diabetes(return_X_y=True, scaled=False))
    assert_matches(tmp_path, method, {"problem.data": ROOT / "examples/diabetes.csv"}, reference)


@pytest.mark.slow
@each_method
def test_standardized_breast_cancer(tmp_path, method):
    features, target = load_breast_cancer(return_X_y=True)
    features = (features - features.mean(axis=0)) / features.std(axis=0)
    np.savez(path := tmp_path / "cancer.npz", X=features, y=target)
    reference = LogisticRegression(C=0.02, solver="newton-cholesky", tol=1e-12)
    problem = {"problem.data": path, "problem.objective": "logistic", "problem.l2": 50}
    assert_matches(tmp_path, method, problem, reference.fit(features, target))


@pytest.mark.exhaustive
@pytest.mark.slow
@each_method
def test_unscaled_diabetes(tmp_path, method):
    reference = Ridge(alpha=1).fit(*load_diabetes(return_X_y=True, scaled=False))
    problem = {"problem.data": "sklearn:diabetes", "problem.l2": 1}
    assert_matches(tmp_path, method, problem, reference)


@pytest.mark.exhaustive
@pytest.mark.slow
def test_extra_runs_out_of_budget_on_unscaled_breast_cancer(tmp_path):
    keys = {
        "network.agents": 10,
        "problem.data": "sklearn:breast_cancer",
        "problem.objective": "logistic",
        "problem.l2": 1,
        "algorithm.name": "extra",
        "stop.max_iterations": 1500,
    }
    result = on_processes(tmp_path, keys, exit_code=3)
    assert (result["status"], result["iterations"]) == ("budget", 1500)
    assert "stop.max_iterations" in result["message"]
    assert "auto" in result["message"]
