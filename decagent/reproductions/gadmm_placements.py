"""The total cost where agents stand at random places: the GADMM paper's Figure 4(a) and (b)."""

from collections.abc import Mapping, Sequence

import numpy as np

from agent.arrays import Matrix
from agent.comm.group_tree import nearest_neighbour_tree
from decagent.plotting.charts import Chart, Panel, Series
from decagent.reproductions.claims import Claim, Reproduction, costs_text
from decagent.reproductions.experiment import Curve

_PLACEMENTS, _SIDE = 1000, 10.0


def reproduce_placements(result: Reproduction, runs: Mapping[str, Sequence[Curve]]) -> None:
    """Add to `result` what the methods' `runs`, by their problems, would cost at random places."""
    panels = []
    for problem, curves in runs.items():
        rng, agents = np.random.default_rng(0), len(curves[0].transmissions)
        places = rng.uniform(0, _SIDE, (_PLACEMENTS, agents, 2))
        totals = {c.label: np.array([_total_cost(c, at) for at in places]) for c in curves}
        shares = np.linspace(1 / _PLACEMENTS, 1, _PLACEMENTS).tolist()
        series = [Series(label, sorted(own.tolist()), shares) for label, own in totals.items()]
        title = f"{problem}, {agents} agents"
        panels.append(Panel(title, "total cost", "share of placements", series, "log", "linear"))
        rivals = np.min([own for label, own in totals.items() if label != "GADMM"], axis=0)
        wins = float(np.mean(totals["GADMM"] < rivals))
        medians = {label: float(np.median(own)) for label, own in totals.items()}
        result.claims.append(
            Claim(
                f"{problem}-placements",
                f"At random places, GADMM very probably has the lowest total cost ({title}).",
                f"It has at {wins:.0%} of {_PLACEMENTS:,} placements, and 90% counts as agreement. "
                f"The medians are {costs_text(medians)}.",
                wins >= 0.9,
                {"wins": wins},
            )
        )
    result.figures.append(Chart("placements", "Total cost at random places", panels))
    result.notes.append(
        "In Figure 4 a transmission costs the squared distance to its farthest receiver. The paper "
        "prints the inverse, by which far agents would be cheap. The data is dealt along each "
        "placement's chain, so one run serves all placements."
    )


def _total_cost(curve: Curve, places: Matrix) -> float:
    if not curve.reached:
        return np.inf
    squares = np.square(places[:, None] - places).sum(axis=2)
    sent = np.array(curve.transmissions)
    if curve.label == "GADMM":
        chain = list(nearest_neighbour_tree({a: dict(enumerate(r)) for a, r in enumerate(squares)}))
        links = np.concatenate([[0], squares[chain[:-1], chain[1:]], [0]])
        return float(sent @ np.maximum(links[:-1], links[1:]))
    server = int(np.square(places - _SIDE / 2).sum(axis=1).argmin())
    to_workers = np.delete(squares[server], server)
    uploads = float(sent[1:] @ to_workers)
    # LAG-PS's server writes only to the agents that are to answer, and the others broadcast.
    return uploads + (uploads if curve.label == "LAG-PS" else sent[0] * to_workers.max())
