"""Runs what `init` wrote, and fits the same columns with another library."""

from pathlib import Path

import numpy as np
import pandas as pd

from coordinator_bootstrap.config import load_config
from coordinator_bootstrap.plan import make_plan
from decagent.simulator.simulation import simulate


def init_and_run(decagent, *arguments):
    """What `init` printed, the config and the result, which is saved in the folder `run`."""
    done = decagent("init", "--force", *arguments)
    assert done.code == 0, done.err
    config = load_config(Path("net.toml"))
    result = simulate(make_plan(config), Path("run")).result
    assert result["status"] == "converged", result["message"]
    return done.out, config, result


def assert_agrees_with_scikit_learn(frame, config, result):
    from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge

    problem = config.problem
    frame = frame.drop(columns=list(problem.drop), errors="ignore").dropna()
    assert result["rows"] == len(frame)

    def column(feature):
        if feature in frame:
            return frame[feature]
        name, _, level = feature.partition("=")
        return frame[name].astype(str).str.strip().str.casefold() == level.casefold()

    rows = np.array([column(feature) for feature in result["features"]], float).T
    target, weights = frame[problem.target], np.array(result["coefficients"])
    if problem.objective == "least-squares":
        model = Ridge(problem.l2, solver="svd") if problem.l2 else LinearRegression(tol=1e-14)
    else:
        target = pd.factorize(target.astype(object), sort=True)[0]
        strength = 1 / problem.l2 if problem.l2 else np.inf
        model = LogisticRegression(C=strength, solver="newton-cholesky", tol=1e-13, max_iter=500)
    theirs = model.fit(rows - rows.mean(axis=0), target).coef_.reshape(weights.shape)
    if problem.objective == "softmax":  # only the differences between classes are determined
        weights, theirs = weights - weights[0], theirs - theirs[0]
    spread = rows.std(axis=0)
    assert np.abs((weights - theirs) * spread).max() <= 1e-6 * np.abs(theirs * spread).max()
