import sys

import numpy as np
import pytest
from sklearn.linear_model import Lasso, Ridge

import decagent
from agent.plugins import load_plugin
from decagent import Loss
from tests.agent.objectives.test_against_scikit_learn import X, Y, assert_matches, fit, logistic


class Squares(Loss):
    def __init__(self, features, target, weight=1.0):
        super().__init__(features, target)
        self.weight = weight

    def value(self, x):
        return self.weight * np.square(self.features @ x - self.target).sum() / 2

    def gradient(self, x):
        return self.weight * (self.features @ x - self.target) @ self.features


class Declared(Squares):
    linear = quadratic = True


class WithHessian(Squares):
    def hessian(self, x):
        return self.features.T @ self.features


class WithOperator(Squares):
    def hessian_operator(self, x):
        return lambda direction: self.features @ direction @ self.features


class Scribbler(Squares):
    def gradient(self, x):
        gradient = super().gradient(x)
        x[:] = 0
        return gradient.tolist()


class Binary(Loss):
    target_kind = "label"

    def value(self, x):
        return np.logaddexp(0, self.features @ x).sum() - self.target @ self.features @ x

    def gradient(self, x):
        return ((1 + np.tanh(self.features @ x / 2)) / 2 - self.target) @ self.features


class Gaussian(Loss):
    """Unknowns of its own: the target's mean, and the logarithm of its deviation."""

    has_coefficients = convex = False
    dimension = 2

    def start(self):
        return np.array([self.target.mean(), 1.0])

    def value(self, x):
        return (x[1] + np.square((self.target - x[0]) / np.exp(x[1])) / 2).sum()

    def gradient(self, x):
        scores = (self.target - x[0]) / np.exp(x[1])
        return np.array([-scores.sum() / np.exp(x[1]), (1 - scores**2).sum()])


@pytest.mark.parametrize("method", ["gadmm", "extra"])
@pytest.mark.parametrize("loss", [Squares, Declared, WithHessian, WithOperator, Scribbler])
def test_a_loss_on_unscaled_columns_is_preconditioned(loss, method):
    result = fit(X, Y, objective=loss, algorithm=method, l2=3, max_iterations=600)
    assert_matches(result, Ridge(3).fit(X, Y))


def test_options_reach_the_constructor_and_l1_is_added_outside():
    result = fit(X, Y, objective=Squares, l1=40, config={"problem.options.weight": 2})
    assert_matches(result, Lasso(20 / 90, tol=1e-12).fit(X, Y))
    with pytest.raises(decagent.InputError, match=r"problem\.options.*wieght"):
        fit(X, Y, objective=Squares, config={"problem.options.wieght": 2})


@pytest.mark.parametrize("method", ["w-admm", "gadmm"])
def test_value_and_gradient_are_enough_for_admm(method):
    target = np.where(Y > 8, "yes", "no")
    result = fit(X, target, objective=Binary, algorithm=method, l2=2)
    assert_matches(result, logistic(2).fit(X, target))


@pytest.mark.parametrize("method", ["wpg", "extra"])
@pytest.mark.parametrize("columns", [1, 3])
def test_unknowns_of_its_own(method, columns):
    result = fit(X[:, :columns], Y, objective=Gaussian, algorithm=method)
    assert result.features == ("x0", "x1")
    np.testing.assert_allclose(result.coefficients, [Y.mean(), np.log(Y.std())], rtol=1e-6)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(None, "returned None"), (np.zeros(2), "returned shape"), (np.full(4, np.nan), "NaN")],
)
def test_a_bad_answer_names_the_method(answer, cause):
    class Bad(Squares):
        def gradient(self, x):
            return answer

    with pytest.raises(decagent.RunError, match=f"Bad.gradient .*{cause}"):
        fit(X, Y, objective=Bad)


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("", "other.py:A", "There is no file"),
        ("", "json.py", "Name the class"),
        ("class Mine: pass", "json.py:Mnie", "Did you mean 'Mine'"),
        ("class A: pass", "json.py:A", "subclass of decagent.Loss"),
        ("import decagent\nclass A(decagent.Loss): pass", "json.py:A", "gradient and value"),
        ("\n1 / 0", "json.py:A", r"ZeroDivisionError.*json.py, line 2"),
        ("def f(:", "json.py:A", "SyntaxError"),
        ("raise SystemExit(3)", "json.py:A", "could not be loaded"),
    ],
)
def test_a_bad_file_names_its_cause(tmp_path, text, name, cause):
    (tmp_path / "json.py").write_text(text)
    with pytest.raises(decagent.InputError, match=cause):
        load_plugin(name, tmp_path, Loss)


def test_a_file_may_import_its_neighbour_and_is_read_anew_when_edited(tmp_path):
    (tmp_path / "beside_the_loss.py").write_text("from agent.objectives.mean import Mean")
    before = list(sys.path)
    for version in (1, 2):
        text = f"from beside_the_loss import Mean\nclass A(Mean): version = {version}"
        (tmp_path / "agent.py").write_text(text)
        assert load_plugin("agent.py:A", tmp_path, Loss).version == version
    assert sys.path == before
