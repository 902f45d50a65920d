"""`init --relay`, `relay` and `--outbound-only`, on loopback."""

import pytest

from agent.algorithms import find_method, method_modules
from coordinator_bootstrap.config import load_config
from tests.decagent.deploy.support import assert_solved, central_solution
from tests.support import (
    ENVIRONMENT,
    command,
    finish,
    free_port,
    read_result,
    relative_error,
    sampled,
    simulated,
    solution_of,
    wait_until,
    write_config,
)


def set_up(decagent, folder, keys=None):
    write_config(folder, {"network.agents": 3, "network.topology": "ring"} | (keys or {}))
    places = [f"127.0.0.1:{free_port()}" for _ in range(2)]
    done = decagent("init", "--hosts", "--bootstrap", places[0], "--relay", places[1])
    assert done.code == 0, done.err
    return done


def secrets(folder):
    return {path.name: path.read_text() for path in (folder / "keys").glob("*.secret")}


def test_init_gives_the_relay_a_key_of_its_own_and_says_how_to_start_it(decagent, tmp_path):
    done = set_up(decagent, tmp_path)
    assert "keys/relay.secret" in done.out and "decagent relay --config net.toml" in done.out
    assert "--outbound-only" in done.out
    assert len(set(secrets(tmp_path).values())) == 5
    assert (tmp_path / "keys/relay.secret").stat().st_mode & 0o777 == 0o600


def test_a_relay_is_added_or_moved_without_touching_other_keys(decagent, tmp_path):
    write_config(tmp_path)
    assert decagent("init", "--hosts", "--bootstrap", "head").code == 0
    before, old = secrets(tmp_path), load_config(tmp_path / "net.toml")
    assert decagent("init", "--hosts", "--relay", "hub").code == 0
    added, new = secrets(tmp_path), load_config(tmp_path / "net.toml")
    assert added == before | {"relay.secret": added["relay.secret"]}
    assert (new.bootstrap, new.security.agent_keys) == (old.bootstrap, old.security.agent_keys)
    assert new.runtime.relay == "hub:5551"

    assert decagent("init", "--hosts", "--relay", "other:443").code == 0
    assert secrets(tmp_path) == added
    assert decagent("init", "--hosts", "--force").code == 0
    assert not set(secrets(tmp_path).values()) & set(added.values())
    assert load_config(tmp_path / "net.toml").runtime.relay == "other:443"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("init --relay hub", "Add --hosts"),
        ("init --hosts --relay 0.0.0.0", "--relay must name a host"),
        ("init --hosts --bootstrap hub:1 --relay hub:1", "cannot both be at hub:1"),
        ("--id 0 --outbound-only", "needs runtime.relay"),
        ("--id 0 --outbound-only --set runtime.relay=localhost", "security.relay_key"),
        ("--id 0 --outbound-only --set runtime.relay=a:b", "runtime.relay must look like"),
        ("--id 0 --outbound-only --set runtime.relay=localhost --set security.mode=off", "encrypt"),
        ("--id 0 --outbound-only --listen :7000", "drop --listen"),
    ],
)
def test_bad_input_is_named(decagent, tmp_path, arguments, message):
    write_config(tmp_path)
    done = decagent(*arguments.split())
    assert (done.code, message in done.err) == (2, True), done.err


def test_the_relay_takes_no_other_key(decagent, tmp_path):
    set_up(decagent, tmp_path)
    done = command("relay", "--key", "keys/bootstrap.secret", cwd=tmp_path)
    assert done.returncode == 2 and "the bootstrap's key, not the relay's" in done.stderr


def test_an_agent_says_that_the_relay_is_missing(decagent, tmp_path):
    set_up(decagent, tmp_path, {"runtime.join_timeout": 1.5})
    done = command("--id", 0, "--outbound-only", cwd=tmp_path)
    assert done.returncode == 1
    assert "waiting for the relay at 127.0.0.1" in done.stderr and "refused" in done.stderr


def start_run(processes, outbound_only):
    processes("bootstrap")
    flags = {agent: ["--outbound-only"] * (agent in outbound_only) for agent in range(3)}
    return [processes("--id", agent, "--out", "out", *flags[agent]) for agent in flags]


def wait_for_progress(folder):
    """Until a walk's token has reached agent 1."""
    wait_until((folder / "out/agents/1/state/journal").exists)


@pytest.mark.slow
def test_a_mixed_run_outlives_its_relay_and_an_agent(decagent, processes, tmp_path):
    set_up(decagent, tmp_path, {"emulation.delay": 0.02})
    relay, agents = processes("relay"), start_run(processes, {1})
    wait_for_progress(tmp_path)
    for process in (relay, agents[1]):
        assert process.poll() is None
        process.kill()
        process.communicate()
    relay, agents[1] = processes("relay"), processes("--id", 1, "--out", "out", "--outbound-only")
    ended = [finish(agent) for agent in agents]
    assert not any(done.returncode for done in ended), ended
    assert "has lost the relay" in ended[0].stderr and "through the relay" in ended[0].stdout
    result = read_result(tmp_path / "out")
    assert_solved(result, central_solution(tmp_path / "net.toml"))
    assert [agent["restarts"] for agent in result["agents"]] == [0, 1, 0]
    # The link between the two agents that listen is direct.
    assert 0 < result["relay"]["carried_bytes"] < 0.8 * result["traffic"]["total"]["wire_bytes"]
    relay.terminate()
    done = finish(relay)
    assert done.returncode == 0 and "The relay carried" in done.stderr


@pytest.mark.slow
def test_a_relay_that_stays_away_is_named_as_the_cause(decagent, processes, tmp_path):
    set_up(decagent, tmp_path, {"emulation.delay": 0.05, "runtime.peer_timeout": 6})
    relay, agents = processes("relay"), start_run(processes, {0, 1, 2})
    wait_for_progress(tmp_path)
    relay.kill()
    relay.communicate()
    for done in map(finish, agents):
        assert done.returncode == 1
        assert "at the relay 127.0.0.1" in done.stderr and "connection refused" in done.stderr


@pytest.mark.slow
def test_an_agent_that_listened_may_come_back_outbound_only(decagent, processes, tmp_path):
    set_up(decagent, tmp_path, {"emulation.delay": 0.02})
    processes("relay")
    agents = start_run(processes, ())
    wait_for_progress(tmp_path)
    agents[1].kill()
    agents[1].communicate()
    agents[1] = processes("--id", 1, "--out", "out", "--outbound-only")
    assert [finish(agent).returncode for agent in agents] == [0, 0, 0]
    result = read_result(tmp_path / "out")
    assert_solved(result, central_solution(tmp_path / "net.toml"))
    assert result["relay"]["carried_bytes"] > 0


ONE_OF_A_KIND = ("w-admm", "newton-tree", "extra", "d-gadmm", "async-admm", "lag-wk")


@pytest.mark.slow
@pytest.mark.parametrize("method", sampled(method_modules(), ONE_OF_A_KIND.count))
def test_every_method_runs_with_no_agent_listening(decagent, processes, tmp_path, method):
    keys = {"algorithm.name": method, "network.topology": "complete", "network.agents": 3}
    keys |= {"stop.tolerance": 0, "stop.max_iterations": 14}
    if objective := find_method(method).needs.objective:
        keys |= {"problem.objective": objective, "problem.data": f"synthetic:{objective}"}
    set_up(decagent, tmp_path, keys)
    processes("relay")
    for agent in start_run(processes, {0, 1, 2}):
        finish(agent)
    result, wanted = read_result(tmp_path / "out"), simulated(keys)
    assert (result["status"], result["iterations"]) == (wanted["status"], wanted["iterations"])
    if find_method(method).loop_name != "asynchronous":  # whose path varies from run to run
        assert relative_error(solution_of(result), solution_of(wanted)) < 1e-9
    assert result["relay"]["carried_bytes"] > result["traffic"]["algorithm"]["wire_bytes"]


def test_a_run_without_a_relay_imports_none_of_it(processes, tmp_path):
    write_config(tmp_path, {"network.agents": 1, "runtime.bootstrap": f"127.0.0.1:{free_port()}"})
    processes("bootstrap")
    environment = ENVIRONMENT | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = command("--id", 0, "--out", "out", cwd=tmp_path, env=environment)
    assert done.returncode == 0 and "agent.transport.sockets" in done.stderr
    assert "relay" not in done.stderr
    assert read_result(tmp_path / "out")["relay"] is None
