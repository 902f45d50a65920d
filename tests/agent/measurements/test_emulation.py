import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import InputError
from agent.transport.emulation import PRESETS, EmulatedLink, EmulationSpec
from decagent.results.summary import summarize
from tests.support import config_of, on_processes, plan_of, simulated


def delays(count, size=100, **conditions):
    """Of frames sent so far apart that none waits for another."""
    link = EmulatedLink(EmulationSpec(**conditions), 0, 0, 1)
    return np.array([link.arrival(100.0 * n, size) - 100.0 * n for n in range(count)])


def test_delay_and_jitter_are_the_mean_and_the_deviation():
    found = delays(4000, delay=0.05, jitter=0.01)
    assert found.mean() == pytest.approx(0.05, rel=0.02)
    assert found.std() == pytest.approx(0.01, rel=0.05)


def test_frames_queue_for_the_bandwidth():
    link = EmulatedLink(EmulationSpec(bandwidth=8000.0, delay=0.5), 0, 0, 1)
    assert [link.arrival(0.0, 1000) for _ in range(3)] == [1.5, 2.5, 3.5]


def test_a_lost_frame_comes_late():
    found = delays(4000, delay=0.01, loss=0.1)
    assert np.mean(found > 0.2) == pytest.approx(0.1, abs=0.015)
    assert found.min() == pytest.approx(0.01)


@given(
    st.lists(st.tuples(st.floats(0, 0.1), st.integers(1, 10**7)), max_size=50),
    st.sampled_from(list(PRESETS)),
    st.floats(0, 0.9),
)
def test_frames_keep_their_order_and_never_arrive_early(sends, preset, loss):
    link, now, last = EmulatedLink(EmulationSpec(preset=preset, loss=loss), 0, 0, 1), 0.0, 0.0
    for pause, size in sends:
        now += pause
        arrival = link.arrival(now, size)
        assert max(now, last) <= arrival < np.inf
        last = arrival


def test_a_link_overrides_the_keys_which_override_the_preset():
    keys = {"emulation.preset": "wan", "emulation.loss": 0.0}
    spec = config_of(keys | {"emulation.links": [{"between": [1, 0], "delay": 0.3}]}).emulation
    assert spec.between(1, 2) == PRESETS["wan"]._replace(loss=0.0)
    assert spec.between(0, 1) == spec.between(1, 0) == spec.between(1, 2)._replace(delay=0.3)


@pytest.mark.parametrize(
    "keys",
    [
        {"emulation.delay": -1},
        {"emulation.loss": 1},
        {"emulation.bandwidth": 0},
        {"emulation.preset": "5g"},
        {"emulation.links": [{"between": [0, 2], "delay": 1}]},
        {"emulation.links": [{"between": [0], "delay": 1}]},
    ],
)
def test_impossible_links_are_refused(keys):
    with pytest.raises(InputError, match="emulation"):
        plan_of(keys)


@pytest.mark.parametrize(("method", "hops"), [("w-admm", 1), ("extra", 1), ("gadmm", 2)])
def test_virtual_time_is_the_hops_times_the_delay(method, hops):
    keys = {"algorithm.name": method, "stop.tolerance": 0, "stop.max_iterations": 600}
    plain, slow = simulated(keys), simulated(keys | {"emulation.delay": 0.5})
    assert slow["coefficients"] == plain["coefficients"]
    assert slow["emulated"] and not plain["emulated"]
    checks_add_at_most = 1.25
    assert 0.99 <= slow["seconds"]["per_iteration"] / (0.5 * hops) <= checks_add_at_most
    assert slow["latency"]["p50"] == pytest.approx(1.0, rel=0.011)
    assert slow["straggler"] is None


SLOW_LINK = {
    "algorithm.name": "extra",
    "stop.tolerance": 0,
    "stop.max_iterations": 20,
    "emulation.links": [{"between": [2, 3], "delay": 0.05}],
}


def test_the_summary_names_the_slow_link_and_says_that_it_was_emulated():
    text = summarize(simulated(SLOW_LINK))
    assert "Slowest link: between agents 2 and 3" in text
    assert "over emulated links" in text


def test_processes_wait_for_an_emulated_link_and_reach_the_same_solution(tmp_path):
    real, predicted = on_processes(tmp_path, SLOW_LINK), simulated(SLOW_LINK)
    assert real["emulated"] and real["coefficients"] == predicted["coefficients"]
    assert real["agents"][2]["slowest_link"]["p50"] >= 0.099
    assert real["seconds"]["solve"] >= 0.9 * predicted["seconds"]["solve"]
