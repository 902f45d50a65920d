"""Both pages in headless Chromium. It leaves its screenshots in each test's folder."""

import numpy as np
import pytest
import zmq
from matplotlib.image import imread

from agent.transport.packing import pack
from decagent.report.writing import write_report
from decagent.simulator.simulation import simulate
from tests.decagent.dashboard.browser import visit
from tests.decagent.dashboard.observing import RUNNING, observer_of, state_at
from tests.support import plan_of, sampled, wait_until

pytestmark = pytest.mark.system

sizes = pytest.mark.parametrize("agents", sampled([5, 50, 500], lambda agents: agents < 500))
CURVE_BLUE = (0x00, 0x72, 0xB2)


def network_of_size(agents):
    return {"network.agents": agents, "network.topology": "geometric"}


def pixels_in(colour, screenshot):
    return int((abs(imread(screenshot)[..., :3] * 255 - colour).max(axis=2) < 8).sum())


@sizes
def test_the_report_draws_its_figures(tmp_path, agents):
    keys = {"algorithm.name": "extra", "emulation.preset": "wifi", "stop.max_iterations": 40}
    simulate(plan_of(network_of_size(agents) | keys), tmp_path / "run")
    write_report([tmp_path / "run"], tmp_path / "report.html")
    page = visit((tmp_path / "report.html").as_uri(), tmp_path / "report.png", (1280, 2400))
    assert not page.console and f"extra on {agents} agents" in page.text
    assert pixels_in(CURVE_BLUE, tmp_path / "report.png") > 10_000
    assert (tmp_path / "report.html").stat().st_size < 3_000_000


def test_names_in_a_report_stay_text(awkward_runs, tmp_path):
    write_report([awkward_runs], tmp_path / "report.html")
    page = visit((tmp_path / "report.html").as_uri(), tmp_path / "report.png", (1280, 2400))
    assert not page.console and not page.all("script")
    assert "<script>: w-admm" in page.text and "2 runs · decagent" in page.text


def feed(observer, agents):
    """Reports as from a run in mid-course, with its last agent yet to be heard from."""
    checks = tuple((100 * 2**n, 0.1 ** (1 + n), 0.15 ** (1 + n)) for n in range(5))
    changes = 10 ** np.random.default_rng(0).uniform(-7, -2, agents)
    with zmq.Context() as context, context.socket(zmq.PUSH) as sock:
        sock.connect(f"tcp://{observer.address}")
        for agent in range(agents - 1):
            own = {"id": agent, "change": changes[agent], "checks": () if agent else checks}
            sock.send(pack(tuple(RUNNING._replace(survivors=agents, iteration=2000, **own))))
    wait_until(lambda: state_at(observer.url)["agents"][-2])


@sizes
def test_the_live_page_shows_the_network_and_the_error(tmp_path, agents):
    with observer_of(network_of_size(agents)) as observer:
        feed(observer, agents)
        page = visit(observer.url, tmp_path / "live.png")
    shown = page.text_by_id
    assert not page.console and "trouble" not in shown
    assert (shown["status"], shown["iteration"], shown["error"]) == ("running", "2,000", "7.6e-5")
    assert shown["title"] == f"w-admm on {agents} agents"
    assert pixels_in(CURVE_BLUE, tmp_path / "live.png") > 300


def test_names_on_the_live_page_stay_text(tmp_path):
    (tmp_path / "<script>.csv").write_text("source,target\n<script>,=1+1\n")
    keys = {"network.agents": 2, "network.edges": "<script>.csv"}
    with observer_of(keys | {"problem.objective": "<script>.py:Loss"}, tmp_path) as observer:
        page = visit(observer.url)
    assert not page.console and page.all("script") == [{"src": "page.js", "defer": ""}]
    assert page.text_by_id["about"].startswith("<script>.py:Loss")
    assert page.text_by_id["status"] == "waiting"
