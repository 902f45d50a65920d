"""Five sensors locate a target over a changing directed graph: the paper's Figure 4."""

from typing import Any

import numpy as np

from agent.algorithms.gossip.svl import design
from agent.arrays import Matrix
from agent.shard import Shard
from coordinator_bootstrap.plan import Inputs
from decagent.comparison.figures import Figure, Panel
from decagent.reproductions.findings import Claim, Findings, cost_table, costs, is_least, listed
from decagent.reproductions.lab import Curve, Goal, Lab
from decagent.reproductions.problems import Problem, plan_of, pooled

PAPER = "Van Scoy and Lessard: a distributed algorithm with efficient gradient evaluations"
_EIGHTHS = (
    [[0, 3, 2, 0, 3], [1, 0, 6, 1, 0], [0, 5, 0, 3, 0], [3, 0, 0, 0, 5], [4, 0, 0, 4, 0]],
    [[0, 4, 2, 0, 2], [2, 0, 6, 0, 0], [0, 4, 0, 4, 0], [2, 0, 0, 0, 6], [4, 0, 0, 4, 0]],
)
_TARGET = np.array([1.0, 1.0])
# Chosen so that centralized descent contracts by about 0.75, as in the paper.
_SENSORS = np.array([[0.0, 0.5], [0.2, 1.3], [1.9, 1.4], [2.0, 0.7], [1.8, 1.2]])
_STEP, _CONTRACTION = 2.0, 0.75
_OURS = ("6 rounds", "4 rounds")
_ACCURACY = 1e-12
_AXES = {"gradient_evaluations": "gradients", "vectors": "vectors sent"}


def reproduce(lab: Lab) -> Findings:
    shards = [Shard(p[None], np.linalg.norm(p - _TARGET, keepdims=True)) for p in _SENSORS]
    keys = {"problem.objective": "range-localization"}
    matrices = [np.array(matrix) / 8 for matrix in _EIGHTHS]
    inputs = Inputs(shards=shards, matrices=matrices)
    network = Problem(plan_of({**keys, "network.agents": len(shards)}, inputs))
    alone = Problem(plan_of({**keys, "network.agents": 1}, Inputs(shards=[pooled(shards)])))
    goal = Goal(_miss, _ACCURACY, 500 if lab.quick else 3_000)
    descent = {"name": "dgd", "step": _STEP / len(shards)}  # one agent, on the sum of five losses
    central = lab.run(alone, goal, "centralized", descent)
    sigma = network.plan.network.facts.sigma
    curves = [lab.run(network, goal, label, method) for label, method in _methods(sigma).items()]

    findings = Findings(PAPER)
    heading = f"Target localization: until every estimate is within {_ACCURACY:g}"
    findings.tables.append(cost_table(heading, [central, *curves], _AXES))
    by_iteration = [curve.against("iteration") for curve in (central, *curves)]
    by_vectors = [curve.against("vectors") for curve in curves]
    drawn = [
        Panel("", "iterations", "distance from the target", by_iteration),
        Panel("", "vectors sent", "distance from the target", by_vectors),
    ]
    findings.figures.append(Figure("localization", "Target localization, 5 agents", drawn))
    findings.claims += [_same_rate(central, curves), *_trade_off(curves), _rounds(sigma, curves)]
    findings.notes += [
        f"The sensors' positions are only in the paper's figure. Here they are "
        f"{', '.join(f'({x:g}, {y:g})' for x, y in _SENSORS)}, and the target is at (1, 1).",
        "The update uses the gradient step, as the paper's appendix does. Its algorithm box "
        "leaves the gradient unused.",
        "NIDS, EXTRA and SVL run with algorithm.force, since this problem breaks their "
        "assumptions. SVL is designed for κ = 7, with μ = 1/8.",
        "Not redrawn: Figures 1 and 2, which plot formulas and no experiment.",
    ]
    return findings


def _miss(estimates: Matrix) -> float:
    return float(np.linalg.norm(estimates - _TARGET, axis=1).max())


def _methods(sigma: float) -> dict[str, dict[str, Any]]:
    ours = {"name": "van-scoy-lessard", "step": _STEP, "contraction": _CONTRACTION}
    rate, beta = design((1 + _CONTRACTION) / (1 - _CONTRACTION), sigma)
    convexity = (1 - _CONTRACTION) / _STEP
    return {
        _OURS[0]: {**ours, "rounds": 6},
        _OURS[1]: {**ours, "rounds": 4},
        "NIDS": {"name": "nids", "step": 1.0, "force": True},
        "EXTRA": {"name": "extra", "step": 0.5, "force": True},
        "SVL": {"name": "svl", "step": (1 - rate) / convexity, "beta": beta, "force": True},
    }


def _rate(curve: Curve) -> float:
    """The factor by which an iteration shrinks the error, fitted over the run's second half."""
    iterations, errors = (np.array(curve.columns[key]) for key in ("iteration", "error"))
    late = iterations >= iterations[-1] / 2
    return float(np.exp(np.polyfit(iterations[late], np.log(errors[late]), 1)[0]))


def _same_rate(central: Curve, curves: list[Curve]) -> Claim:
    rates = {curve.label: _rate(curve) for curve in (central, *curves[:2])}
    return Claim(
        "centralized-rate",
        "The method converges at the rate of centralized gradient descent, about 0.75.",
        f"An iteration shrinks the error by: {listed(rates)}.",
        all(abs(rate - rates[central.label]) < 0.01 for rate in rates.values()),
        rates,
    )


def _trade_off(curves: list[Curve]) -> list[Claim]:
    as_printed = [curve for curve in curves if curve.label != _OURS[1]]
    gradients, vectors = costs(as_printed, "gradient_evaluations"), costs(as_printed, "vectors")
    return [
        Claim(
            "fewer-gradients",
            "It needs fewer gradients than NIDS, EXTRA and SVL.",
            f"{listed(gradients)}.",
            is_least(gradients, _OURS[0]),
            gradients,
        ),
        Claim(
            "more-communication",
            "It needs more communication than they do.",
            f"Vectors: {listed(vectors)}.",
            vectors[_OURS[0]] == max(vectors.values()),
            vectors,
        ),
    ]


def _rounds(sigma: float, curves: list[Curve]) -> Claim:
    needed = np.log(((1 + _CONTRACTION) ** 0.5 - (1 - _CONTRACTION) ** 0.5) / 2) / np.log(sigma)
    rounds = int(np.ceil(needed))
    return Claim(
        "six-rounds",
        "With σ = 0.7853 and a contraction of 0.75, an iteration takes 6 rounds.",
        f"σ is {sigma:.4f}, for which the paper's own formula gives {rounds}. Iterations: "
        f"{listed(costs(curves[:2], 'iteration'))}.",
        rounds == 6,
        {"sigma": sigma, "rounds": rounds},
    )
