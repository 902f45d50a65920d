import base64
import csv
import json
import shutil
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import InputError
from decagent.commands import run_command_line
from decagent.report import listings
from decagent.report.figures import convergence_figure
from decagent.report.loading import load_runs
from decagent.report.markup import tag
from decagent.report.positions import positions_of
from decagent.report.style import render
from decagent.report.writing import write_report
from decagent.simulator.simulation import simulate
from decagent.traces import trace_of
from tests.measurements.browser import Page
from tests.support import plan_of, simulated


@pytest.fixture(scope="module")
def report(awkward_runs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    arguments = [awkward_runs, "--out", folder / "page.html", "--export", folder]
    assert run_command_line(["report", *map(str, arguments)]) == 0
    return folder


def test_the_page_holds_all_that_it_shows(report):
    page = Page((report / "page.html").read_text())
    targets = [own[key] for _, own in page.elements for key in ("src", "href") if key in own]
    assert all(target.startswith(("data:", "#")) for target in targets)
    assert len(page.all("img")) == 4 + 2 * 3
    for image in page.all("img"):
        assert ElementTree.fromstring(base64.b64decode(image["src"].partition(",")[2])) is not None


def test_names_stay_text_in_the_page_and_the_exports(report):
    page = Page((report / "page.html").read_text())
    assert not page.all("script")
    assert "<script>document.title='run'</script>" in page.text and "=1+1: w-admm" in page.text
    tables = {path.stem: path.read_text().splitlines() for path in report.glob("*.csv")}
    assert set(tables) == {"trace", "checks", "links", "agents", "coefficients"}
    for lines in tables.values():
        assert {row["run"] for row in csv.DictReader(lines)} == {"<script>", "'=1+1"}
    assert "'=1+1" in [row["feature"] for row in csv.DictReader(tables["coefficients"])]


@given(st.text(st.characters(exclude_categories=["Cc", "Cs", "Cn"])))
def test_no_text_becomes_markup(text):
    page = Page(tag("p", text, title=f".{text}"))
    assert (page.elements, page.text) == ([("p", {"title": f".{text}"})], text)


def test_figures_are_exported_for_each_run(report):
    figures = {path.stem for path in report.glob("*.pdf") if path.read_bytes().startswith(b"%PDF")}
    assert len(figures) == 10 and {"error-by-bytes", "network-1", "times-2"} < figures


@pytest.mark.parametrize(("kind", "start"), [("svg", b"<?xml"), ("png", b"\x89PNG")])
def test_a_figure_takes_any_name(awkward_runs, kind, start):
    trace = trace_of(load_runs([awkward_runs])[0].records)
    figure = convergence_figure(dict.fromkeys(["$\\bad$", "--> 日本\0", "x" * 300], trace))
    assert render(figure, kind).startswith(start)


@pytest.mark.parametrize(
    "keys",
    [
        {"network.agents": 1},
        {"algorithm.name": "extra", "algorithm.step": 1e30},
    ],
    ids=["alone", "diverged"],
)
@pytest.mark.filterwarnings("error")
def test_an_unusual_run_has_a_report(tmp_path, keys):
    result = simulate(plan_of(keys), tmp_path).result
    assert run_command_line(["report", str(tmp_path)]) == 0
    assert result["message"] in Page((tmp_path / "report.html").read_text()).text


def test_softmax_has_a_column_of_coefficients_for_each_class():
    keys = {"problem.objective": "softmax", "problem.data": "synthetic:multiclass"}
    result = simulated(keys | {"problem.l2": 1.0, "stop.max_iterations": 20})
    cells = Page(listings.solution(result)).all("td")
    assert len(cells) == (len(result["features"]) + 1) * (len(result["classes"]) + 1)


@pytest.fixture
def copy(awkward_runs, tmp_path):
    return shutil.copytree(awkward_runs / "=1+1", tmp_path / "copy")


def test_the_page_says_whose_records_it_lacks(copy):
    for agent in "02":
        shutil.rmtree(copy / "agents" / agent)
    write_report([copy], copy / "page.html")
    assert "no record of agents 0, 2" in (copy / "page.html").read_text()


def test_the_hosts_of_a_failed_run_are_added_up(copy, tmp_path):
    whole = json.loads((copy / "result.json").read_text())
    for agent in whole["agents"]:
        host = tmp_path / "hosts" / str(agent["id"])
        shutil.copytree(copy / "agents" / host.name, host / "agents" / host.name)
        own = whole | {"agents": [agent], "traffic": agent["traffic"]}
        (host / "result.json").write_text(json.dumps(own))
    (run,) = load_runs([tmp_path / "hosts"])
    assert run.result["traffic"] == whole["traffic"]


def test_runs_in_folders_of_one_name_are_told_apart(awkward_runs, tmp_path):
    for source, home in zip(awkward_runs.iterdir(), "ab", strict=True):
        shutil.copytree(source, tmp_path / home / "out")
    assert [run.name for run in load_runs([tmp_path, tmp_path / "a"])] == ["a/out", "b/out"]


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("result.json", None, "no result.json"),
        ("result.json", "{", "not JSON"),
        ("result.json", "[]", "not written by decagent"),
        ("result.json", '{"format": 99}', "Upgrade"),
        ("result.json", '{"format": 1, "run": "", "agents": 3, "traffic": 0}', "damaged"),
        ("agents/1/record.json", "", "record.json is damaged"),
    ],
)
def test_a_bad_folder_gets_one_clear_message(copy, name, content, complaint):
    if content is None:
        (copy / name).unlink()
    else:
        (copy / name).write_text(content)
    with pytest.raises(InputError, match=complaint):
        write_report([copy], copy / "page.html")


@given(st.integers(1, 25), st.lists(st.tuples(st.integers(0, 24), st.integers(0, 24))))
def test_every_agent_of_any_graph_gets_a_place_of_its_own(agents, pairs):
    points = positions_of(agents, [pair for pair in pairs if max(pair) < agents])
    assert abs(points).max() <= 1 + 1e-9
    assert len({tuple(point) for point in points.round(3)}) == agents
