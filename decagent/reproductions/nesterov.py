"""The distributed Nesterov methods with and without link failures: the paper's Figure 1."""

import math
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np

from agent.shard import Shard
from coordinator_bootstrap.plan import Inputs
from decagent.comparison.figures import Figure, Panel
from decagent.reproductions.findings import Claim, Findings, cost_table
from decagent.reproductions.lab import Curve, Goal, Lab
from decagent.reproductions.problems import Problem, plan_of

PAPER = "Jakovetić, Xavier and Moura: distributed Nesterov-like methods on random networks"
_METHODS: dict[str, dict[str, Any]] = {
    "mD-NG": {"name": "md-ng", "step": 1.0},
    "D-NG": {"name": "d-ng", "step": 1.0, "force": True},
    "mD-NC": {"name": "md-nc", "step": 0.5},
    "D-NC": {"name": "d-nc", "step": 0.5, "force": True},
    "DGD": {"name": "dgd", "step": 1.0, "decay": 0.5},
}
_GAP = "normalized optimality gap"
_ROUNDING = 1e-13
_VECTORS = {"vectors": "numbers sent"}


def reproduce(lab: Lab) -> Findings:
    findings = Findings(PAPER)
    runs = {"90% of links down": _contest(lab, 0.9)}
    findings.claims += _under_failure(runs["90% of links down"])
    if lab.quick:
        findings.notes.append("--quick runs only the failing network, and without D-NC and DGD.")
    else:
        runs["static network"] = static = _contest(lab, 0.0)
        runs["mD-NG, 20 agents"] = weighted = _weights(lab)
        findings.claims += [
            _ahead("failing-ahead-of-dgd", "Under failure", runs["90% of links down"]),
            _ahead("static-ahead-of-dgd", "On the static network", static),
            _beats(
                "static-d-ng", "There D-NG is slightly better than mD-NG.", static, "D-NG", "mD-NG"
            ),
            _beats("weights", "Optimized weights beat uniform ones.", weighted, *weighted),
        ]
    drawn = []
    for title, curves in runs.items():
        findings.tables.append(cost_table(title, list(curves.values()), _VECTORS))
        series = [curve.against("vectors") for curve in curves.values()]
        drawn.append(Panel(title, _VECTORS["vectors"], _GAP, series))
    findings.figures.append(Figure("link-failures", "Huber losses", drawn))
    findings.notes += [
        "The graphs are drawn anew, with the paper's numbers of agents and links. The centres are "
        "±4(1 + ν) with ν uniform within ±0.1.",
        "Only numbers that cross a link are counted. The paper also counts failed attempts: ten "
        "times as many at 90% failure, for every method alike.",
        "D-NC keeps its own numbers of rounds under failure, where the paper gives it mD-NC's.",
        "Not rerun: the comparison with Metropolis weights, whose figure the paper omits.",
    ]
    return findings


def _problem(agents: int, links: int, positive: int, keys: dict[str, Any]) -> Problem:
    rng = np.random.default_rng(0)
    positions = rng.random((agents, 2))
    graph = nx.Graph()
    graph.add_nodes_from((agent, {"pos": tuple(at)}) for agent, at in enumerate(positions.tolist()))
    pairs = sorted(combinations(range(agents), 2), key=lambda pair: math.dist(*positions[[*pair]]))
    graph.add_edges_from(pairs[:links])
    centres = np.where(np.arange(agents) < positive, 4, -4) * (1 + rng.uniform(-0.1, 0.1, agents))
    shards = [Shard(np.array([[centre]]), None) for centre in centres]
    own = {"network.agents": agents, "network.weights": "uniform", "problem.objective": "huber"}
    return Problem(plan_of(own | keys, Inputs(shards=shards, graph=graph)))


def _contest(lab: Lab, failure: float) -> dict[str, Curve]:
    lab.say(f"link failure {failure:g}")
    problem = _problem(10, 26, 3, {"network.link_failure": failure})
    steps, outer_steps = (2_000, 16) if lab.quick else (5_000 if failure else 1_000, 22)
    curves = {}
    for label, method in list(_METHODS.items())[: 3 if lab.quick else None]:
        nested = label.endswith("NC")  # an iteration is then hundreds of rounds
        goal = Goal(problem.normalized_gap, 0, outer_steps if nested else steps)
        curves[label] = lab.run(problem, goal, label, method)
    return curves


def _weights(lab: Lab) -> dict[str, Curve]:
    lab.say("weights")
    keys = {"network.link_failure": 0.5, "network.failure_model": "distance"}
    curves = {}
    for rule in ("optimized", "uniform"):
        problem, label = _problem(20, 91, 7, {**keys, "network.weights": rule}), f"{rule} weights"
        goal = Goal(problem.normalized_gap, 0, 1_000)
        curves[label] = lab.run(problem, goal, label, _METHODS["mD-NG"])
    return curves


def _gap_at(curve: Curve, vectors: float) -> float:
    """The worst gap from half that traffic up to it: these methods swing through the optimum."""
    sent, gaps = (np.array(curve.columns[key]) for key in ("vectors", "error"))
    ends = np.interp([vectors / 2, vectors], sent, np.log(np.maximum(gaps, _ROUNDING)))
    return float(max(*np.exp(ends), *gaps[(vectors / 2 <= sent) & (sent <= vectors)]))


def _gaps(curves: dict[str, Curve], *labels: str) -> tuple[dict[str, float], str]:
    """At equal traffic."""
    vectors = min(curves[label].last("vectors") for label in labels)
    gaps = {label: _gap_at(curves[label], vectors) for label in labels}
    listing = ", ".join(f"{label} {gap:.1e}" for label, gap in gaps.items())
    return gaps, f"The worst gap between {vectors / 2:,.0f} and {vectors:,.0f} numbers: {listing}."


def _last_gap(curve: Curve) -> str:
    return f"Its gap is {curve.last('error'):.1e} after {curve.last('iteration'):,.0f} iterations."


def _under_failure(curves: dict[str, Curve]) -> list[Claim]:
    plain = curves["D-NG"]
    claims = [
        Claim(
            "d-ng-diverges",
            "D-NG diverges when each link is down 90% of the time.",
            _last_gap(plain),
            plain.last("error") > 1e3,
            {"gap": plain.last("error")},
        )
    ]
    for label in ("mD-NG", "mD-NC"):
        curve = curves[label]
        early, late = (_gap_at(curve, curve.last("vectors") * share) for share in (0.1, 1))
        claims.append(
            Claim(
                f"{label.lower()}-converges",
                f"{label} converges there.",
                f"{_last_gap(curve)} The last tenfold of traffic divided it by {early / late:.3g}.",
                late < min(early / 3, 1),
                {"gap": curve.last("error"), "shrinkage": early / late},
            )
        )
    return claims


def _slope(curve: Curve) -> float:
    """Of the gap against traffic, both in logarithms, over the last tenfold of traffic."""
    sent = curve.last("vectors")
    return math.log10(_gap_at(curve, sent) / _gap_at(curve, sent / 10))


def _ahead(name: str, where: str, curves: dict[str, Curve]) -> Claim:
    slopes = {label: _slope(curve) for label, curve in curves.items() if not curve.diverged}
    return Claim(
        name,
        f"{where}, the Nesterov methods that converge do so at better rates than DGD.",
        "Slopes in log-log scale: " + ", ".join(f"{m} {s:.2f}" for m, s in slopes.items()) + ".",
        slopes["DGD"] == max(slopes.values()),
        slopes,
    )


def _beats(name: str, paper: str, curves: dict[str, Curve], winner: str, loser: str) -> Claim:
    gaps, measured = _gaps(curves, winner, loser)
    return Claim(name, paper, measured, gaps[winner] < gaps[loser], gaps)
