"""Local steps that take a set time, on processes and on the simulator's clock."""

import pytest

from agent.errors import InputError
from tests.support import on_processes, plan_of, simulated

STEP = 0.01
STEPS = {"emulation.step_seconds": STEP, "stop.tolerance": 0, "stop.max_iterations": 20}
SLOW = STEPS | {"emulation.slow_agents": [2], "emulation.slowdown": 5}
LOGISTIC = {"problem.objective": "logistic", "problem.data": "synthetic:classification"}


@pytest.mark.parametrize(
    ("name", "even", "uneven"),
    [("d-admm", 20, 100), ("dgd", 20, 100), ("wpg", 20, 40), ("quasi-newton-tree", 20, 100)],
)
def test_the_simulated_clock_counts_the_steps_that_follow_each_other(name, even, uneven):
    keys = LOGISTIC | {"algorithm.name": name}
    for more, steps in ((STEPS, even), (SLOW, uneven)):
        assert simulated(keys | more)["modelled"]["seconds"] == pytest.approx(steps * STEP)


def test_heads_and_tails_take_turns():
    assert simulated(STEPS | {"algorithm.name": "gadmm"})["seconds"]["solve"] == pytest.approx(0.4)


def test_a_slow_agent_computes_while_the_others_wait(tmp_path):
    keys = SLOW | {"algorithm.name": "d-admm"}
    model, real = simulated(keys), on_processes(tmp_path, keys)
    computing = [agent["seconds"]["computing"] for agent in model["agents"]]
    assert computing == pytest.approx([0.2, 0.2, 1.0, 0.2])
    assert real["agents"][2]["seconds"]["computing"] >= 1.0
    assert real["coefficients"] == model["coefficients"] and real["emulated"]


def test_steps_go_with_random_link_times():
    keys = STEPS | {"algorithm.name": "wpg", "costs.link_times": "exponential"}
    longer = simulated(keys | {"emulation.step_seconds": 1 + STEP})["modelled"]["seconds"]
    assert longer - simulated(keys)["modelled"]["seconds"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"emulation.slow_agents": [1]}, "needs emulation.step_seconds"),
        (STEPS | {"emulation.slowdown": 3}, "who is slow"),
        (SLOW | {"emulation.slow_agents": [4]}, "from 0 to 3"),
        (SLOW | {"emulation.slowdown": 0.5}, "slowdown"),
    ],
)
def test_a_slowdown_that_cannot_be_meant_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        plan_of(keys)
