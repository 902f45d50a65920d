"""Carrying on a stopped run, and refusing state that cannot be trusted."""

import shutil
import signal
import subprocess

import pytest

from agent.errors import InputError
from agent.files import write_json
from decagent.launcher.resuming import agents_to_resume, store_of
from tests.support import finish, read_result, wait_until


def stopped(run, number=signal.SIGINT):
    run.launch().checkpointed()
    run.interrupt(number)
    assert read_result(run.out)["status"] == "interrupted"
    return run


@pytest.mark.slow
@pytest.mark.parametrize(("method", "number"), [("walk", signal.SIGINT), ("gadmm", signal.SIGTERM)])
def test_resume_carries_on_to_the_same_bits(held, method, number):
    run = stopped(held(method), number)
    run.launch("--resume").end()
    run.assert_undisturbed()
    assert "nothing to resume" in run.launch("--resume").end(exit_code=2).stderr


@pytest.mark.slow
def test_spoilt_state_is_refused_and_a_new_run_ignores_it(held):
    run = stopped(held("walk"))
    saved = shutil.copytree(run.out, run.folder / "saved")

    def resumed_with(name, content, *flags, exit_code=1):
        shutil.copytree(saved, run.out, dirs_exist_ok=True)
        run.state(1, name).write_bytes(content)
        return run.launch("--resume", *flags).end(exit_code).stderr

    whole, foreign = (run.state(agent, "checkpoint").read_bytes() for agent in (1, 2))
    assert "torn or corrupt" in resumed_with("checkpoint", whole[:-9])
    assert "another run or agent" in resumed_with("checkpoint", foreign)
    assert "Agent 1's saved journal is corrupt" in resumed_with("journal", b"\xff" * 16)
    assert "seed is 1 here" in resumed_with("checkpoint", whole, "--set", "seed=1", exit_code=2)
    run.launch().end()
    run.assert_undisturbed()


def test_state_from_a_backup_is_noticed(held):
    run = held().launch()
    run.checkpointed()
    checkpoint = run.state(1, "checkpoint")
    seen = {old := checkpoint.read_bytes()}
    wait_until(lambda: seen.add(checkpoint.read_bytes()) or len(seen) > 4)
    run.interrupt()
    checkpoint.write_bytes(old)
    assert "Agent 1's saved state is older" in run.launch("--resume").end(exit_code=1).stderr


@pytest.mark.slow
def test_agents_started_by_hand_resume_and_take_no_old_state_into_a_new_run(held):
    run = held()
    agents = run.start_by_hand()
    run.checkpointed()
    for agent in agents:
        agent.terminate()
    assert [finish(agent).returncode for agent in agents] == [130] * 3
    old_run, saved = read_result(run.out)["run"], shutil.copytree(run.out, run.folder / "saved")
    run.release()

    agents = [run.start_agent(agent, "--resume") for agent in run.agents]
    assert [finish(agent).returncode for agent in agents] == [0] * 3
    assert run.assert_undisturbed()["run"] == old_run

    shutil.copytree(saved, run.out, dirs_exist_ok=True)
    assert [finish(agent).returncode for agent in run.start_by_hand()] == [0] * 3
    assert run.assert_undisturbed()["run"] != old_run


@pytest.mark.slow
def test_an_agent_killed_after_its_goodbye_does_not_wait_for_those_that_left(held):
    run = held(keys={"runtime.peer_timeout": 1000}).launch()
    run.order(0, "die after goodbye")
    run.end()
    assert run.assert_undisturbed()["agents"][0]["restarts"] == 1


@pytest.mark.slow
def test_a_solution_that_died_with_its_holder_is_not_reported_but_can_be_resumed(held):
    run = held(keys={"runtime.peer_timeout": 1000, "runtime.restarts": 0}).launch()
    run.order(0, "die after goodbye")
    run.end(exit_code=1)
    run.launch("--resume").end()
    run.assert_undisturbed()


def test_what_there_is_to_resume(tmp_path):
    def give(agent, *names):
        store_of(tmp_path, agent).folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            store_of(tmp_path, agent).put(name, True)

    with pytest.raises(InputError, match="nothing to resume"):
        agents_to_resume(tmp_path, 2)
    give(0, "seat", "assignment")
    give(1, "seat")
    assert agents_to_resume(tmp_path, 2) is None
    give(0, "checkpoint")
    with pytest.raises(InputError, match="no saved state of agent 1"):
        agents_to_resume(tmp_path, 2)
    write_json(tmp_path / "agents/1/record.json", {"run": "r", "outcome": {"status": "converged"}})
    assert agents_to_resume(tmp_path, 2) == [0]


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "out"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_run_resumes_once_there_is_room(held, small_disk):
    run, ballast = held("walk").launch(), small_disk / "ballast"
    run.checkpointed()
    with ballast.open("wb", buffering=0) as file:

        def fill():
            try:
                while file.write(bytes(4096)):
                    pass
            except OSError:
                return run.launcher.poll() is not None

        wait_until(fill)
    assert "no space left on device" in run.end(exit_code=1).stderr
    ballast.unlink()
    run.launch("--resume").end()
    run.assert_undisturbed()
