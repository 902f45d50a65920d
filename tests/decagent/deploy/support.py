"""Central answers to check the clusters against."""

import numpy as np
from sklearn.linear_model import LogisticRegression, Ridge

from coordinator_bootstrap.config import load_config
from coordinator_bootstrap.plan import make_plan
from tests.support import relative_error, solution_of, write_config


def central_solution(config_path, assignments=()):
    config = load_config(config_path, assignments)
    shards = make_plan(config).all_shards()
    features = np.vstack([shard.features for shard in shards])
    target = np.concatenate([shard.target for shard in shards])
    return fit_centrally(config.problem.objective, config.problem.l2, features, target)


def fit_centrally(objective, l2, features, target):
    if objective == "logistic":
        model = LogisticRegression(C=1 / l2, solver="newton-cholesky", tol=1e-12)
    else:
        model = Ridge(alpha=l2)
    model.fit(features, target)
    return np.append(model.coef_, model.intercept_)


def assert_solved(result, wanted):
    assert result["status"] == "converged", result["message"]
    assert relative_error(solution_of(result), wanted) < 1e-6


def write_largest_embedded_data(decagent, folder):
    """kubernetes.yaml for 500 agents with keys, within 1 kB of the most data that it carries."""
    write_config(folder, {"network.agents": 500, "problem.data": "rows.csv"})
    rows = [f"{row % 9},{row % 7}\n" for row in range(60_000)]
    (folder / "rows.csv").write_text("a,y\n" + "".join(rows))
    assert decagent("init", "--hosts").code == 0
    fits, too_many = 30_000, len(rows)
    while too_many - fits > 250:
        count = (fits + too_many) // 2
        (folder / "rows.csv").write_text("a,y\n" + "".join(rows[:count]))
        done = decagent("deploy", "kubernetes", "--force")
        assert done.code == 0 or "--claim" in done.err, done.err
        fits, too_many = (fits, count) if done.code else (count, too_many)
