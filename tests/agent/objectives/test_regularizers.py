"""Bounds, l1 and a user's regularizer, against SciPy and scikit-learn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear, minimize
from sklearn.linear_model import Lasso

import decagent
from agent.objectives.regularizers._separable import Separable

METHODS = [
    *("auto", "w-admm", "wpg", "extra", "nids", "gadmm", "d-gadmm"),
    *("newton-walk", "quasi-newton-walk", "newton-tree", "quasi-newton-tree"),
]
RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 4)) * [1, 3, 0.5, 1] + [0, 5, 0, -2]
Y = X @ [1.0, -0.5, 2.0, 0.02] + 3 + RNG.normal(size=120)
WITH_ONES = np.column_stack([X, np.ones(120)])
each_method = pytest.mark.parametrize("name", METHODS)


class Ball:
    def value(self, x):
        return 0.0 if np.linalg.norm(x) <= 1 + 1e-12 else np.inf

    def prox(self, x, step):
        return x / max(np.linalg.norm(x), 1.0)


class OwnLasso:
    def value(self, x):
        return 30 * np.abs(x).sum()

    def prox(self, x, step):
        return x - np.clip(x, -30 * step, 30 * step)


def fit(name, target=Y, **options):
    result = decagent.run(
        X, target, **{"agents": 4, "algorithm": name, "simulate": True, **options}
    )
    assert result.converged
    return np.append(result.coefficients, result.intercept)


@each_method
def test_bounded_least_squares_agrees_with_scipy(name):
    bounds = [0.1] * 4 + [-np.inf], [np.inf, np.inf, 1.3, np.inf, np.inf]
    wanted = lsq_linear(WITH_ONES, Y, bounds, "bvls", tol=1e-14).x
    found = fit(name, lower=0.1, upper={"x2": 1.3})
    np.testing.assert_allclose(found, wanted, atol=1e-6)
    assert found[:4].min() >= 0.1 and found[2] <= 1.3


@pytest.mark.parametrize("name", ["auto", "w-admm", "gadmm", "newton-tree"])
def test_bounded_logistic_regression_agrees_with_scipy(name):
    signs = np.where(np.median(Y) < Y, 1.0, -1.0)

    def loss(x):
        margins = signs * (WITH_ONES @ x)
        return np.logaddexp(0, -margins).sum(), -(signs / (1 + np.exp(margins))) @ WITH_ONES

    bounds, tight = [(-0.3, 1.0)] * 4 + [(None, None)], {"ftol": 0, "gtol": 1e-12}
    wanted = minimize(loss, np.zeros(5), jac=True, bounds=bounds, options=tight).x
    found = fit(name, signs, objective="logistic", lower=-0.3, upper=1.0)
    np.testing.assert_allclose(found, wanted, atol=1e-6)


@each_method
@pytest.mark.parametrize("penalty", [{"l1": 30.0}, {"regularizer": OwnLasso}], ids=["l1", "own"])
def test_the_lasso_agrees_with_scikit_learn(name, penalty):
    wanted, found = Lasso(30 / 120, tol=1e-14).fit(X, Y), fit(name, **penalty)
    np.testing.assert_allclose(found, np.append(wanted.coef_, wanted.intercept_), atol=1e-6)
    assert found[3] == 0


@pytest.mark.parametrize(("name", "simulate"), [("auto", False), ("w-admm", True), ("gadmm", True)])
def test_a_constraint_of_ones_own_holds_at_the_optimum(name, simulate):
    found = fit(name, regularizer=Ball, simulate=simulate)
    gradient = (WITH_ONES @ found - Y) @ WITH_ONES
    np.testing.assert_allclose(-gradient / np.linalg.norm(gradient), [*found[:4], 0], atol=1e-6)


@given(seed=st.integers(0, 10**6), size=st.integers(1, 8))
def test_the_newton_step_under_l1_and_bounds_is_optimal(seed, size):
    rng = np.random.default_rng(seed)
    features, gradient, x = rng.normal(size=(12, size)), *(3 * rng.normal(size=(2, size)))
    lower = rng.choice([-np.inf, -0.5, 0, 0.2], size)
    upper = np.maximum(rng.choice([np.inf, 1, 0, -0.2], size), lower)
    regularizer = Separable(rng.choice([0, 1.0], size), lower, upper)
    step = regularizer.newton_step(features.T @ features, gradient, x)
    slope = gradient + features.T @ features @ step
    np.testing.assert_allclose(regularizer.prox(x + step - slope, 1.0), x + step, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower": 1.0, "upper": 0.0}, "lower is above problem.upper for 'x0'"),
        ({"lower": {"age": 0}}, "no feature 'age'"),
        ({"upper": {"x0": "high"}}, "must give 'x0' a number"),
        ({"regularizer": Ball, "l1": 1.0}, "cannot be combined"),
        ({"lower": 0.0, "algorithm": "diging"}, "diging has no proximal form"),
    ],
)
def test_bad_constraints_are_refused(options, message):
    with pytest.raises(decagent.InputError, match=message):
        fit("auto", **options)
