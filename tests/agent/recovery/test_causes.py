"""Real processes name the agent that holds a run up, and why."""

import shutil
import signal
import socket
from pathlib import Path

import pytest

from tests.agent.recovery.test_survivors import assert_result_is_of, held_to_continue
from tests.support import finish, free_port, read_result, wait_until

NAMED = {"problem.objective": "resolver.py:Hostage", "security.mode": "off"}


@pytest.fixture(autouse=True)
def resolver(tmp_path):
    shutil.copy(Path(__file__).with_name("resolver.py"), tmp_path)


@pytest.fixture
def closed_port():
    """Ours, so that nothing else can listen there."""
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        yield taken.getsockname()[1]


def start(run, advertised, without_resolver=()):
    agents = []
    for agent in run.agents:
        flags = ("--listen", f"127.0.0.1:{free_port()}", "--advertise", advertised.get(agent))
        agents.append(run.start_agent(agent, *(flags if agent in advertised else ())))
    for agent in without_resolver:
        (run.folder / f"{agents[agent].pid}.silent").touch()
    run.start_bootstrap()
    return agents


def known_names(run):
    names = {agent: f"agent{agent}.test" for agent in run.agents}
    for name in names.values():
        (run.folder / name).write_text("known")
    return names


def read_until(process, text):
    """The run's own timeouts end the process, and so this wait."""
    for line in process.stderr:
        if text in line:
            return line
    raise AssertionError(f"{process.args} ended without saying {text!r}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("host", "reason"),
    [("127.0.0.1", "connection refused"), ("typo.test", "the name does not resolve")],
)
def test_everyone_names_an_address_that_cannot_be_called(held, closed_port, host, reason):
    run, address = held(keys=NAMED | {"runtime.peer_timeout": 6}), f"{host}:{closed_port}"
    for agent in start(run, {2: address}):
        done = finish(agent)
        assert done.returncode == 1
        assert f"cannot reach agent 2 at {address}: {reason}" in done.stderr.splitlines()[-1]
        assert "Lost agent 0" not in done.stderr and "Lost agent 1" not in done.stderr
    assert read_result(run.out)["missing_agents"] == [2]


def test_the_others_go_on_without_an_agent_whose_name_gets_no_answer(held):
    run = held_to_continue(held, NAMED | {"runtime.peer_timeout": 6})
    (run.folder / "two.test").write_text("silent")
    run.release()
    ends = [finish(agent, 90) for agent in start(run, {2: "two.test"})]
    assert [done.returncode for done in ends] == [0, 0, 1, 0]
    for done in ends:
        assert "cannot reach agent 2 at two.test:" in done.stderr
        assert "the lookup of that name gets no answer" in done.stderr
    assert_result_is_of(run, [0, 1, 3])


@pytest.mark.slow
def test_a_site_without_a_resolver_fails_and_costs_no_other(held):
    run = held_to_continue(held, NAMED | {"runtime.peer_timeout": 6})
    run.release()
    ends = [finish(agent, 90) for agent in start(run, known_names(run), without_resolver=[2])]
    assert [done.returncode for done in ends] == [0, 0, 1, 0]
    for done in ends:
        assert "Agent 2 cannot reach agent" in done.stderr
        assert "the lookup of that name gets no answer" in done.stderr
    assert_result_is_of(run, [0, 1, 3])


@pytest.mark.slow
def test_a_death_and_a_silent_resolver_cost_no_healthy_agent(held):
    run = held_to_continue(held, NAMED)
    names = known_names(run)
    agents = start(run, names)
    run.busy(1)
    for name in names.values():
        (run.folder / name).write_text("silent")
    agents[1].kill()
    run.release()
    assert [finish(agents[agent], 90).returncode for agent in (0, 2, 3)] == [0, 0, 0]
    assert_result_is_of(run, [0, 2, 3])


@pytest.mark.slow
def test_ctrl_c_at_one_site_stops_all_without_the_timeout_and_they_resume(held):
    run = held(keys={"network.topology": "chain", "runtime.peer_timeout": 1000})
    agents = run.start_by_hand()
    run.busy(2)
    agents[2].send_signal(signal.SIGINT)
    ends = [finish(agent, 90) for agent in agents]
    assert [done.returncode for done in ends] == [1, 1, 130]
    assert all("Lost agent 2: stopped by Ctrl-C" in done.stderr for done in ends[:2])
    run.release()
    agents = [run.start_agent(agent, "--resume") for agent in run.agents]
    assert [finish(agent).returncode for agent in agents] == [0, 0, 0]
    run.assert_undisturbed()


@pytest.mark.slow
def test_an_agent_stopped_by_sigterm_is_named_and_may_be_replaced(held):
    run = held(keys={"runtime.peer_timeout": 100})
    agents = run.start_by_hand()
    run.busy(2)
    agents[2].terminate()
    assert finish(agents[2]).returncode == 130
    read_until(agents[1], "Agent 2 was stopped by SIGTERM. It has 100 s to be started again.")
    agents[2] = run.start_agent(2)
    run.release()
    assert [finish(agent).returncode for agent in agents] == [0, 0, 0]
    run.assert_undisturbed()


@pytest.mark.slow
def test_those_who_go_on_after_a_ctrl_c_all_say_why(held):
    run = held_to_continue(held, {"network.topology": "chain", "network.agents": 3})
    agents = run.start_by_hand()
    run.busy(2)
    agents[2].send_signal(signal.SIGINT)
    wait_until(run.state(0, "epoch").exists)
    run.release()
    for done in map(finish, agents[:2]):
        assert done.returncode == 0 and "Lost agent 2: stopped by Ctrl-C" in done.stderr
    assert_result_is_of(run, [0, 1])


@pytest.mark.slow
def test_a_killed_agent_is_named_even_far_from_it_in_a_walk(held):
    keys = {"network.agents": 4, "algorithm.walk": "cycle", "runtime.peer_timeout": 40}
    run = held("walk", keys)
    agents = run.start_by_hand()
    run.busy(2)
    agents[2].kill()
    for agent in (0, 1, 3):
        assert read_until(agents[agent], "no answer from").endswith("no answer from agent 2.\n")
