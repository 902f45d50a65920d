"""A result as a few lines of text."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from agent.errors import name_agents
from agent.files import plain
from agent.measurements.record import Json
from decagent.units import bytes_text, seconds_text

_MOST_COEFFICIENTS = 15


def summarize(result: Json, folder: Path | None = None) -> str:
    result = plain(result)
    parts = [_headline(result), _solution(result), _traffic(result), _timing(result)]
    if folder is not None:
        parts.append(iter([f"Results: {folder / 'result.json'}"]))
    return "\n\n".join(filter(None, ("\n".join(part) for part in parts)))


def _number(value: Any, digits: int = 6) -> str:
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "n/a" if value is None else str(value)


def _headline(result: Json) -> Iterator[str]:
    kind = "simulated agents" if result["simulated"] else "agent processes"
    yield (
        f"{result['status'].capitalize()}: {result['algorithm']} on {len(result['agents'])} {kind}"
        f"{' over emulated links' * result['emulated']}, {result['iterations']:,} iterations "
        f"in {seconds_text(result['seconds']['solve'])}"
    )
    yield f"  {result['message']}"
    if result["reason"]:
        yield f"  Chosen because {result['reason']}."
    if settings := result["settings"]:
        yield "  " + ", ".join(f"{key} = {_number(value, 3)}" for key, value in settings.items())
    if result["missing_agents"]:
        yield f"  The data of {name_agents(result['missing_agents'])} is missing from this fit."
    if result["dropped_rows"]:
        yield f"  Rows dropped for missing values: {result['dropped_rows']:,}"


def _solution(result: Json) -> Iterator[str]:
    weights, intercept = result["coefficients"], result["intercept"]
    if weights is None:
        return
    per_class = bool(weights) and isinstance(weights[0], list)
    rows = list(zip(*weights, strict=True)) if per_class else [(weight,) for weight in weights]
    lines = list(zip(result["features"], rows[:_MOST_COEFFICIENTS], strict=False))
    if intercept:
        lines.append(("(intercept)", tuple(intercept) if per_class else (intercept,)))
    classes = [_number(label) for label in result["classes"] or ()]
    if per_class and classes:
        lines.insert(0, ("(class)", tuple(classes)))
    width = max((len(name) for name, _ in lines), default=0)
    yield f"Solution (positive class: {classes[-1]})" if classes and not per_class else "Solution"
    for name, values in lines:
        yield f"  {name:<{width}}" + "".join(f"{_number(value):>14}" for value in values[:6])
    if len(rows) > _MOST_COEFFICIENTS:
        yield f"  and {len(rows) - _MOST_COEFFICIENTS:,} more in result.json"
    yield (
        f"  objective {_number(result['objective'], 8)}, "
        f"gradient norm {_number(result['gradient_norm'], 2)}, "
        f"disagreement {_number(result['disagreement'], 2)}"
    )
    if result["test"]:
        yield "  held out: " + ", ".join(f"{k} {_number(v, 4)}" for k, v in result["test"].items())


def _traffic(result: Json) -> Iterator[str]:
    yield f"{'Traffic':<12}{'messages':>12}{'payload':>12}{'on the wire':>13}"
    for name in ("algorithm", "control", "bootstrap", "telemetry", "total"):
        tally = result["traffic"][name]
        if tally["wire_bytes"] or name == "total":
            yield (
                f"  {name:<10}{tally['messages']:>12,}{bytes_text(tally['payload_bytes']):>12}"
                f"{bytes_text(tally['wire_bytes']):>13}"
            )


def _timing(result: Json) -> Iterator[str]:
    latency = result["latency"]
    if latency["samples"]:
        figures = (f"{key} {seconds_text(latency[key])}" for key in ("p50", "p95", "p99", "max"))
        yield f"Round-trip latency: {', '.join(figures)}"
    if modelled := result.get("modelled"):
        yield "Modelled: " + ", ".join(f"{k} {_number(v)}" for k, v in modelled.items() if v)
    yield f"Whole command: {seconds_text(result['seconds']['total'])}"
