"""The report as one HTML file. It has no script and fetches nothing: its figures are inside it."""

import base64
from collections.abc import Iterator, Sequence
from importlib.resources import files

from matplotlib.figure import Figure

from agent.errors import name_agents
from agent.measurements.record import Json
from decagent.provenance import config_text
from decagent.report import listings
from decagent.report.gallery import Gallery
from decagent.report.loading import SavedRun
from decagent.report.markup import Html, join, tag
from decagent.report.style import render
from decagent.summary import bottlenecks, caveats, kernel_verdict, settings_text
from decagent.units import bytes_text, number_text

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
    '<link rel="icon" href="data:,">'
)
_ABOUT_ERROR = (
    "Error is the agents' distance from their run's final solution, plus an estimate of that "
    "solution's own distance from the optimum, relative to its length. For a run that ended no "
    "better than it began, it is the gradient norm."
)
_ABOUT_NETWORK = "A link's width is the bytes that it carried, both ways."


def build_page(runs: Sequence[SavedRun], gallery: Gallery) -> str:
    style = Html(files("decagent.report").joinpath("page.css").read_text(encoding="utf-8"))
    title = runs[0].name if len(runs) == 1 else f"{len(runs)} runs"
    head = tag("head", _HEAD, tag("title", f"{title} · decagent"), tag("style", style))
    body = tag("body", *(_one_run if len(runs) == 1 else _several_runs)(runs, gallery))
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _one_run(runs: Sequence[SavedRun], gallery: Gallery) -> Iterator[Html]:
    yield from _introduction(runs[0], "h1", 1)
    yield from _curves(gallery)
    yield from _details(runs[0], gallery.of_runs[0])


def _several_runs(runs: Sequence[SavedRun], gallery: Gallery) -> Iterator[Html]:
    yield tag("h1", f"{len(runs)} runs")
    yield tag("div", tag("div", listings.overview(runs), kind="card"), kind="cards")
    yield from _curves(gallery)
    for number, (run, figures) in enumerate(zip(runs, gallery.of_runs, strict=True), 1):
        yield from _introduction(run, "h2", number)
        yield from _details(run, figures)


def _introduction(run: SavedRun, level: str, number: int) -> Iterator[Html]:
    result = run.result
    badges = map(listings.badge, [result["status"], *listings.conditions(result)])
    title = f"{run.name}: {result['algorithm']} on {run.agents:,} agents "
    yield tag(level, title, *badges, id=f"run-{number}")
    yield tag("p", result["message"], kind="note")
    if result["settings"]:
        yield tag("p", f"Settings: {settings_text(result)}", kind="note")
    for warning in (*caveats(result), *_gaps(run)):
        yield tag("p", warning, kind="warning")
    tiles = {
        "Iterations": f"{result['iterations']:,}",
        "Time": listings.time_text(result["seconds"]["solve"]),
        "Each hop or round": listings.time_text(result["seconds"]["per_iteration"]),
        "On the wire": bytes_text(result["traffic"]["total"]["wire_bytes"]),
        "Median round trip": listings.time_text(result["latency"]["p50"]),
        "Gradient norm": number_text(result["gradient_norm"], 2),
    }
    yield tag(
        "dl", *(tag("div", tag("dt", k), tag("dd", v)) for k, v in tiles.items()), kind="tiles"
    )


def _gaps(run: SavedRun) -> Iterator[str]:
    if absent := set(range(run.agents)) - {record["agent"]["id"] for record in run.records}:
        yield (
            f"There is no record of {name_agents(absent)} here, so the curves and links are those "
            "of the others. Name every host's folder to see them all."
        )
    if run.result["simulated"] and not run.result.get("modelled", {}).get("seconds"):
        yield "Simulated without link times: these times are the simulator's, not a network's."


def _curves(gallery: Gallery) -> Iterator[Html]:
    cards = (_card(name.replace("-", " ").capitalize(), f) for name, f in gallery.curves.items())
    yield tag("div", *cards, kind="cards")
    yield tag("p", _ABOUT_ERROR, kind="note")


def _details(run: SavedRun, figures: dict[str, Figure]) -> Iterator[Html]:
    result = run.result
    slow = [tag("p", f"{line}.", kind="note") for line in bottlenecks(result)]
    kernel = [tag("p", verdict, kind="note")] if (verdict := kernel_verdict(result)) else []
    yield tag(
        "div",
        _card("Network", figures["network"], tag("p", _ABOUT_NETWORK, kind="note")),
        _card("Bytes", figures["traffic"], listings.traffic(result), *kernel),
        _card("Each agent's time", figures["times"], *slow),
        tag("div", tag("h3", "Solution"), listings.solution(result), kind="card scrolling"),
        kind="cards",
    )
    yield _folded("Links, slowest first", listings.links(run))
    yield _folded("Agents", listings.agents(result))
    if run.provenance:
        yield _folded("Config and versions", _provenance(run.provenance))


def _provenance(provenance: Json) -> Html:
    facts = {"seed": provenance["seed"], **provenance["versions"], **provenance.get("machine", {})}
    line = ", ".join(f"{name} {value}" for name, value in facts.items())
    return join([tag("p", line, kind="note"), tag("pre", config_text(provenance["config"]))])


def _card(title: str, figure: Figure, *below: Html) -> Html:
    source = "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()
    return tag("figure", tag("h3", title), tag("img", src=source, alt=title), *below, kind="card")


def _folded(title: str, content: Html) -> Html:
    return tag("details", tag("summary", title), content, kind="card")
