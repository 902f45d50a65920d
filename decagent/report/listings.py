"""The report's tables."""

from collections.abc import Sequence

from agent.measurements.record import Json
from decagent.report.loading import SavedRun
from decagent.report.markup import Html, join, table, tag
from decagent.report.network import link_totals
from decagent.tables import solution_rows
from decagent.units import bytes_text, number_text, seconds_text

_MOST_ROWS = 500


def badge(text: str) -> Html:
    return tag("span", text, kind=f"badge {text}")


def conditions(result: Json) -> list[str]:
    return [word for word in ("simulated", "emulated", "encrypted") if result[word]]


def time_text(seconds: float | None) -> str:
    return seconds_text(seconds) if seconds else "–"


def overview(runs: Sequence[SavedRun]) -> Html:
    header = ["Run", "Method", "Status", "Links", "Agents", "Iterations", "Time"]
    header += ["Algorithm bytes", "All bytes", "Gradient norm"]
    rows = (
        (
            tag("a", run.name, href=f"#run-{number}"),
            run.result["algorithm"],
            badge(run.result["status"]),
            ", ".join(conditions(run.result)) or "real",
            f"{run.agents:,}",
            f"{run.result['iterations']:,}",
            time_text(run.result["seconds"]["solve"]),
            bytes_text(run.result["traffic"]["algorithm"]["wire_bytes"]),
            bytes_text(run.result["traffic"]["total"]["wire_bytes"]),
            number_text(run.result["gradient_norm"], 2),
        )
        for number, run in enumerate(runs, 1)
    )
    return table(header, rows, text_columns=4)


def traffic(result: Json) -> Html:
    counts = ("messages", "payload_bytes", "framing_bytes", "zmq_bytes", "wire_bytes")
    rows = (
        (name, *(f"{tally[key]:,}" for key in counts)) for name, tally in result["traffic"].items()
    )
    return table(("Bytes", "Messages", "Payload", "Framing", "ZeroMQ", "On the wire"), rows)


def solution(result: Json) -> Html:
    rows = [(name, *map(number_text, weights)) for name, weights in solution_rows(result)]
    columns = len(rows[0]) - 1 if rows else 1
    labels = (result["classes"] or range(columns)) if columns > 1 else ["Coefficient"]
    return _cut_short(("Feature", *map(number_text, labels)), rows, "coefficients.csv")


def links(run: SavedRun) -> Html:
    sent, latency = link_totals(run.links)
    slowest_first = sorted(sent, key=lambda p: (-latency.get(p, {}).get("p50", 0), -sent[p], p))
    rows = [
        (
            f"{pair[0]} – {pair[1]}",
            bytes_text(sent[pair]),
            *(time_text(latency.get(pair, {}).get(key)) for key in ("p50", "p95", "p99", "max")),
            str(latency.get(pair, {}).get("samples", 0)),
        )
        for pair in slowest_first
    ]
    header = ("Link", "Both ways", "Round trip p50", "p95", "p99", "max", "Probes")
    return _cut_short(header, rows, "links.csv")


def agents(result: Json) -> Html:
    rows = [
        (
            str(agent["id"]),
            agent["host"],
            f"{agent['rows']:,}",
            bytes_text(agent["traffic"]["total"]["wire_bytes"]),
            time_text(agent["seconds"]["computing"]),
            time_text(agent["seconds"]["waiting"]),
            str(agent["restarts"]),
        )
        for agent in result["agents"]
    ]
    header = ("Agent", "Host", "Rows", "Sent", "Computing", "Waiting", "Restarts")
    return _cut_short(header, rows, "agents.csv", text_columns=2)


def _cut_short(
    header: Sequence[str], rows: Sequence[Sequence[str]], export: str, text_columns: int = 1
) -> Html:
    more = f"And {len(rows) - _MOST_ROWS:,} more, which --export writes to {export}."
    rest = [tag("p", more, kind="note")] if len(rows) > _MOST_ROWS else []
    return join([table(header, rows[:_MOST_ROWS], text_columns), *rest])
