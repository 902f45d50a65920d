"""scikit-learn estimators whose `fit` is a decentralized run. They need decagent[sklearn]."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from agent.arrays import Matrix, Vector
from decagent.api.options import Options
from decagent.api.running import Stop, run_to_end, warn_unless_done

try:
    from scipy.special import log_softmax
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "decagent.estimators needs scikit-learn 1.6 or later, which is part of decagent[sklearn]. "
        "Install it with: pip install --upgrade scikit-learn"
    ) from error

__all__ = ["DecentralizedClassifier", "DecentralizedRegressor"]
_DEFAULT_AGENTS = 4


class _Decentralized(BaseEstimator):  # type: ignore[misc]
    def __init__(
        self,
        *,
        l2: float = 1.0,
        l1: float = 0.0,
        fit_intercept: bool = True,
        agents: int | None = None,
        network: Any = None,
        algorithm: Any = "auto",
        settings: Mapping[str, Any] | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        config: Mapping[str, Any] | None = None,
        simulate: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.l2 = l2
        self.l1 = l1
        self.fit_intercept = fit_intercept
        self.agents = agents
        self.network = network
        self.algorithm = algorithm
        self.settings = settings
        self.tol = tol
        self.max_iter = max_iter
        self.config = config
        self.simulate = simulate
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _run(self, X: Any, y: Vector, weights: Vector | None, objective: str) -> None:
        agents, seed = self.agents, self.random_state
        if agents is None and not hasattr(self.network, "nodes"):
            agents = min(_DEFAULT_AGENTS, len(y) if weights is None else int((weights != 0).sum()))
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31 - 1)
        options = Options(
            objective=objective,
            row_weights=weights,
            l2=self.l2,
            l1=self.l1,
            intercept=self.fit_intercept,
            agents=agents,
            network=self.network,
            algorithm=self.algorithm,
            settings=self.settings,
            tolerance=self.tol,
            max_iterations=self.max_iter,
            seed=int(seed),
            config=self.config,
            simulate=self.simulate,
        )
        self.result_ = run_to_end(X, y, options, Stop())
        # As the kind of warning that scikit-learn's users filter.
        warn_unless_done(self.result_, ConvergenceWarning, stacklevel=4)
        self.n_iter_ = self.result_.iterations

    def _scores(self, X: Any) -> Matrix:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)


class DecentralizedRegressor(RegressorMixin, _Decentralized):  # type: ignore[misc]
    """Minimizes ½‖Xw + b − y‖² + l2·‖w‖²/2 + l1·‖w‖₁: ridge, lasso or elastic net.

    The parameters are those of `decagent.run`, with scikit-learn's names for intercept, tolerance,
    max_iterations and seed. After `fit`, `result_` holds the run's traffic and traces.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit `y` from the rows of `X`, whose losses are multiplied by `sample_weight`."""
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True)
        self._run(X, y.astype(np.float64), _weights(sample_weight, y), "least-squares")
        self.coef_, self.intercept_ = self.result_.coefficients, self.result_.intercept
        return self

    def predict(self, X: Any) -> Vector:
        return self._scores(X)


class DecentralizedClassifier(ClassifierMixin, _Decentralized):  # type: ignore[misc]
    """Logistic regression, or softmax for more than two classes. l2 is scikit-learn's 1/C.

    The parameters are those of DecentralizedRegressor.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit `y` from the rows of `X`, whose losses are multiplied by `sample_weight`."""
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        check_classification_targets(y)
        weights = _weights(sample_weight, y)
        self.classes_ = np.unique(y if weights is None else y[weights != 0])
        self._run(
            X,
            np.searchsorted(self.classes_, y),
            weights,
            "softmax" if len(self.classes_) > 2 else "logistic",
        )
        self.coef_ = np.atleast_2d(self.result_.coefficients)
        self.intercept_ = np.atleast_1d(self.result_.intercept)
        return self

    def decision_function(self, X: Any) -> Matrix:
        scores = self._scores(X)
        return scores.ravel() if scores.shape[1] == 1 else scores

    def predict_log_proba(self, X: Any) -> Matrix:
        """The logarithm of each class's probability, for each row of `X`."""
        scores = self._scores(X)
        if scores.shape[1] == 1:
            scores = np.hstack([np.zeros_like(scores), scores])
        return log_softmax(scores, axis=1)

    def predict_proba(self, X: Any) -> Matrix:
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> Vector:
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]


def _weights(sample_weight: Any, y: Vector) -> Vector | None:
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, float)
    weights = weights if weights.ndim else np.full(len(y), weights)
    if weights.shape != y.shape:
        raise ValueError(f"sample_weight has the shape {weights.shape}, and y {y.shape}.")
    if not weights.any():
        raise ValueError("Every sample weight is zero.")
    return weights
