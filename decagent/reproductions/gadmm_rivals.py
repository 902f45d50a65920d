"""GADMM and the server methods on one problem, each with the best of four settings."""

from decagent.reproductions.experiment import Curve, ExperimentRunner, StoppingRule
from decagent.reproductions.problems import Problem

SERVER_METHODS = {
    "GD": {"name": "gd"},
    "LAG-PS": {"name": "lag-ps"},
    "LAG-WK": {"name": "lag-wk"},
    "Cycle-IAG": {"name": "server-iag", "order": "cycle"},
    "R-IAG": {"name": "server-iag", "order": "random"},
}
TARGET = 1e-4
AXES = {"iteration": "iterations", "transmissions": "transmissions"}
# Times the papers' step. A quadratic allows up to 2, and a logistic loss flattens and allows more.
_STEP_FACTORS = (6.0, 1.8, 1.0, 20.0)
_RHO_FACTORS = (1.0, 1 / 3, 3.0, 0.1)


def tuned_curves(
    runner: ExperimentRunner, problem: Problem, rho: float, limit: int, with_iag: bool = True
) -> list[Curve]:
    """Each method's cheapest run in transmissions, with GADMM's last.

    Args:
        runner: Runs the experiments.
        problem: The network, the data and the objective.
        rho: GADMM's first setting, around which the others lie.
        limit: The most iterations.
        with_iag: Whether to include the two incremental methods.
    """
    rule, grids = StoppingRule(problem.objective_error, TARGET, limit), {}
    for label, method in SERVER_METHODS.items():
        is_incremental = method["name"] == "server-iag"
        step = 1 / problem.smoothness / (len(problem.local_objectives) if is_incremental else 1)
        if with_iag or not is_incremental:
            grids[label] = [{**method, "step": factor * step} for factor in _STEP_FACTORS]
    grids["GADMM"] = [{"name": "gadmm", "rho": factor * rho} for factor in _RHO_FACTORS]
    return [
        runner.run_tuned(problem, rule, label, grid, "transmissions")
        for label, grid in grids.items()
    ]
