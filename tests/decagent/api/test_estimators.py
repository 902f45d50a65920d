import networkx as nx
import numpy as np
import pytest
from sklearn.datasets import load_diabetes, load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from decagent.estimators import DecentralizedClassifier, DecentralizedRegressor


@parametrize_with_checks(
    [DecentralizedRegressor(simulate=True), DecentralizedClassifier(simulate=True)]
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_a_pipeline_cross_validates_like_logistic_regression():
    X, y = load_iris(return_X_y=True)
    ours, theirs = (
        cross_val_score(make_pipeline(StandardScaler(), model), X, y, cv=3, scoring="neg_log_loss")
        for model in (DecentralizedClassifier(simulate=True), LogisticRegression(tol=1e-10))
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)


def test_a_grid_search_on_a_graph_picks_what_ridge_picks():
    X, y = load_diabetes(return_X_y=True)
    model = DecentralizedRegressor(network=nx.star_graph(2), simulate=True)
    ours = GridSearchCV(model, {"l2": [0.1, 10]}, cv=2).fit(X, y)
    theirs = GridSearchCV(Ridge(), {"alpha": [0.1, 10]}, cv=2).fit(X, y)
    np.testing.assert_allclose(ours.best_estimator_.coef_, theirs.best_estimator_.coef_, rtol=1e-4)
    assert len(ours.best_estimator_.result_.json["agents"]) == 3


def test_fit_uses_processes_by_default_and_warns_as_scikit_learn_does():
    X, y = load_diabetes(return_X_y=True)
    with pytest.warns(ConvergenceWarning) as caught:
        model = DecentralizedRegressor(agents=2, algorithm="w-admm", max_iter=1).fit(X, y)
    assert not model.result_.json["simulated"] and caught[0].filename == __file__
