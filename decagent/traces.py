"""The course of a run, merged afterwards from the samples that each agent took on its own.

The optimum is not known, so `error` has two parts, both relative to the final solution's length:
the agents' root-mean-square distance from that solution, and an estimate of its own distance from
the optimum. Without the second, every curve would plunge to zero at its end, even one that stalled.

If the final solution is no better than the start, as after divergence, distances from it say
nothing. The trace then has one row for each of agent 0's checks, with the gradient norm as `error`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agent.arrays import Matrix, Vector
from agent.files import plain
from agent.measurements.record import Json
from agent.measurements.trace import marks

Columns = dict[str, list[Any]]
"""Of equal length, with None for what is unknown or not finite."""

TRACE_COLUMNS = ("iteration", "seconds", "wire_bytes", "error", "disagreement")
CHECK_COLUMNS = ("iteration", "seconds", "wire_bytes", "objective", "gradient_norm", "disagreement")
_CLEARLY_LARGER = 4
_CUT_SHORT = ("failed", "interrupted")


def trace_of(records: Sequence[Json]) -> Columns:
    """`wire_bytes` is the algorithm traffic so far of the agents whose records these are."""
    records = _of_survivors(records)
    traces = _sampled(records)
    if not traces:
        return {name: [] for name in TRACE_COLUMNS}
    solution, gradient_norm = _reference(records)
    if solution is None:
        checks = checks_of(records)
        return {name: checks.get(name, checks["gradient_norm"]) for name in TRACE_COLUMNS}
    iterations = _shared_marks(traces)
    estimates = np.array([x for t in traces if (x := _estimates(t, iterations)) is not None])
    if not estimates.size:
        estimates = np.full((1, iterations.size, solution.size), np.nan)
    with np.errstate(all="ignore"):
        length = np.linalg.norm(solution) or 1.0
        distances = np.linalg.norm(estimates - solution, axis=2) / length
        mean = estimates.mean(axis=0)
        spread = np.linalg.norm(estimates - mean, axis=2) / length
        way_left = np.linalg.norm(mean - solution, axis=1) / length
        shortfall = _shortfall(_checks(records), gradient_norm, iterations, way_left)
        columns = (
            iterations,
            _seconds(traces, iterations),
            _wire_bytes(traces, iterations),
            np.sqrt(np.mean(distances**2, axis=0)) + shortfall,
            spread.max(axis=0),
        )
    return plain(dict(zip(TRACE_COLUMNS, columns, strict=True)))


def checks_of(records: Sequence[Json]) -> Columns:
    """What the agents found when they summed their gradients. Empty without agent 0's record."""
    records = _of_survivors(records)
    checks, traces = _checks(records), _sampled(records)
    columns: Columns = {name: [check.get(name) for check in checks] for name in CHECK_COLUMNS}
    if checks and traces:
        iterations = _shared_marks(traces)
        sent = np.interp(columns["iteration"], iterations, _wire_bytes(traces, iterations))
        columns["wire_bytes"] = [round(count) for count in sent.tolist()]
    return plain(columns)


def _of_survivors(records: Sequence[Json]) -> Sequence[Json]:
    """An agent that the others went on without has the samples of an abandoned attempt."""
    return [r for r in records if r["outcome"]["status"] not in _CUT_SHORT] or records


def _sampled(records: Sequence[Json]) -> list[Json]:
    return [record["trace"] for record in records if record["trace"]["iteration"]]


def _checks(records: Sequence[Json]) -> list[Json]:
    return next((record["checks"] for record in records if record["checks"]), [])


def _reference(records: Sequence[Json]) -> tuple[Vector | None, float]:
    """The last point that the agents checked, if it is of any use, and its gradient norm."""
    leader = min(records, key=lambda record: record["agent"]["id"])
    last = (_checks(records) or [leader["outcome"]])[-1]
    norm, point = last["gradient_norm"], leader["trace"]["solution"]
    if point is None or norm is None or not norm < 1:
        return None, 1.0
    solution = np.array(point, float)
    return (solution if np.isfinite(solution).all() else None), norm


def _shortfall(checks: list[Json], final: float, iterations: Vector, way_left: Vector) -> float:
    """How far the final solution is from the optimum, given its gradient norm `final`.

    Near the optimum, distance and gradient fall in proportion. The way travelled since a recent
    check, and the gradient lost on it, tell which proportion.
    """
    for check in reversed(checks):
        if (earlier := check["gradient_norm"] or 0.0) > _CLEARLY_LARGER * final:
            travelled = np.exp(np.interp(check["iteration"], iterations, np.log(way_left)))
            if 0 < travelled < np.inf:
                return float(travelled * final / (earlier - final))
    return final


def _shared_marks(traces: Sequence[Json]) -> Vector:
    """As far as every agent has sampled: in a run cut short, some got further than others."""
    return np.fromiter(marks(min(trace["iteration"][-1] for trace in traces)), int)


def _rows(trace: Json, iterations: Vector) -> Vector:
    """A sample holds for the marks up to its own iteration: a walk's agent rests between visits."""
    return np.searchsorted(trace["iteration"], iterations)


def _estimates(trace: Json, iterations: Vector) -> Matrix | None:
    if any(estimate is None for estimate in trace["estimate"]):
        return None
    return np.array(trace["estimate"], float)[_rows(trace, iterations)]


def _wire_bytes(traces: Sequence[Json], iterations: Vector) -> Vector:
    return np.sum([np.array(t["wire_bytes"])[_rows(t, iterations)] for t in traces], axis=0)


def _seconds(traces: Sequence[Json], iterations: Vector) -> Vector:
    """Each on the stopwatch of the first agent that sampled there; clocks are never compared."""
    rows = [_rows(trace, iterations) for trace in traces]
    taken, seconds = (
        np.array([np.array(trace[key])[own] for trace, own in zip(traces, rows, strict=True)])
        for key in ("iteration", "seconds")
    )
    return np.maximum.accumulate(seconds[taken.argmin(axis=0), np.arange(iterations.size)])
