"""The report as one HTML file. It has no script and fetches nothing: its figures are inside it."""

import base64
from collections.abc import Sequence

import jinja2
from matplotlib.figure import Figure

from agent.errors import name_agents
from decagent.plotting.style import render
from decagent.report import tables
from decagent.report.figures import ReportFigures
from decagent.report.loading import SavedRun
from decagent.results import inference_table
from decagent.results.provenance import config_text
from decagent.results.summary import (
    bottlenecks,
    caveats,
    kernel_verdict,
    model_notes,
    model_text,
    settings_text,
)
from decagent.results.traces import clock_of
from decagent.results.units import bytes_text, number_text


def build_page(runs: Sequence[SavedRun], figures: ReportFigures) -> str:
    """Fill in the template page.html. All text from the runs is escaped.

    Args:
        runs: At least one run.
        figures: The figures of those runs.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("decagent.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,  # a damaged result must not pass as empty text
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        inference_table=inference_table, model_text=model_text, model_notes=model_notes
    )
    environment.globals.update(tables=tables, warnings_of=_warnings_of, bottlenecks=bottlenecks)
    environment.globals.update(kernel_verdict=kernel_verdict, settings_text=settings_text)
    environment.filters.update(bytes=bytes_text, number=number_text, commas="{:,}".format)
    environment.filters.update(time=tables.time_text, toml=config_text, data_url=_data_url)
    return environment.get_template("page.html").render(runs=runs, figures=figures)


def _warnings_of(run: SavedRun) -> list[str]:
    warnings = [*(run.result.get("warnings") or ()), *caveats(run.result)]
    if absent := set(range(run.agents)) - {record["agent"]["id"] for record in run.records}:
        warnings.append(
            f"There is no record of {name_agents(absent)} here, so the curves and links are those "
            "of the others. Name every host's folder to see them all."
        )
    if clock_of(run.result) == "simulator":
        warnings.append(
            "Simulated without link times: these times are the simulator's, not a network's."
        )
    return list(dict.fromkeys(warnings))


def _data_url(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()
