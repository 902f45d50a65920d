"""Kills change no bit, and memory does not grow."""

import os
import random
import resource
import signal
import time

import pytest

from tests.decagent.torch.scripts import nn, small_model, take_step, the_same, torch, training
from tests.support import wait_until

STEPS = 60


def with_all_kinds_of_state(pause):
    def script(peer):
        torch.manual_seed(peer.id)
        model = nn.Sequential(nn.Linear(4, 8), nn.BatchNorm1d(8), nn.Dropout(0.3), nn.Linear(8, 2))
        optimizer = peer.wrap(model, torch.optim.AdamW(model.parameters(), 0.01))
        scheduler = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, STEPS)
        seen = {"rows": 0}
        peer.register(scheduler, seen)
        for step in peer.steps(STEPS):
            seen["rows"] += 1
            take_step(model, optimizer, peer.id, seen["rows"])
            scheduler.step()
            peer.log(step=step)
            pause(peer, step)
        return model.state_dict()

    return script


@pytest.mark.parametrize(
    ("keys", "kills"),
    [
        ({"algorithm.name": "diloco", "algorithm.period": 7, "compression.method": "quantize"}, 20),
        *(({"algorithm.name": name}, 3) for name in ("all-reduce", "choco-sgd", "sgp", "walk-sgd")),
    ],
)
def test_kills_at_random_moments_change_no_bit(forks, keys, kills):
    keys = keys | {"algorithm.checkpoint_seconds": 0.05}
    wanted = the_same(forks.train(keys, with_all_kinds_of_state(lambda peer, step: None)))
    sent = forks.result["traffic"]["algorithm"]["payload_bytes"]
    go_on = forks.folder / "go-on"

    def pause(peer, step):
        (forks.folder / f"running-{peer.id}").touch()
        time.sleep(0.01)
        if step == STEPS - 1:  # so that every kill falls within the run
            wait_until(go_on.exists)

    forks.start(keys, with_all_kinds_of_state(pause))
    wait_until(lambda: all((forks.folder / f"running-{agent}").exists() for agent in range(3)))
    chance = random.Random(0)
    for _ in range(kills):
        time.sleep(chance.uniform(0, 0.4))
        victim = chance.randrange(3)
        forks.processes[victim].kill()
        forks.processes[victim].join()
        forks.start_agent(victim)
    go_on.touch()
    states = forks.wait()
    assert forks.exit_codes == [0] * 3, forks.logs()
    assert torch.equal(the_same(states), wanted)
    assert forks.result["traffic"]["algorithm"]["payload_bytes"] == sent
    assert sum(agent["restarts"] for agent in forks.result["agents"])


@pytest.mark.parametrize(("name", "lost"), [("all-reduce", 0), ("diloco", 2), ("d-psgd", 1)])
def test_the_others_train_on_without_a_lost_agent(forks, name, lost):
    def die(peer, model, step):
        if (peer.id, step) == (lost, 20):
            os.kill(os.getpid(), signal.SIGKILL)

    keys = {"algorithm.name": name, "network.agents": 4, "runtime.peer_timeout": 3}
    forks.start(keys | {"runtime.on_agent_loss": "continue"}, training(STEPS, before_step=die))
    states = forks.wait()
    assert states.pop(lost) is None
    the_same(states)
    result = forks.result
    assert (result["status"], result["missing_agents"]) == ("trained", [lost])
    assert result["iterations"] == STEPS


@pytest.mark.parametrize("name", ["all-reduce", "d-psgd"])
def test_memory_is_a_bounded_multiple_of_the_model(forks, name):
    def peak():
        return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    def script(peer):
        model = nn.Sequential(small_model(0, torch.float32), nn.Linear(2, 1000))
        model.extend([nn.Linear(1000, 4000), nn.Linear(4000, 2)])
        optimizer = torch.optim.SGD(model.parameters(), 1e-4)
        take_step(model, optimizer, 0, 0)
        alone, peaks = peak(), []
        peer.wrap(model, optimizer)
        for step in peer.steps(30):
            take_step(model, optimizer, peer.id, step)
            peaks.append((peak() - alone) / (4 * 4e6))
        return peaks

    for peaks in forks.train({"algorithm.name": name}, script):
        assert peaks[-1] < 14 and peaks[-1] < peaks[12] + 3
