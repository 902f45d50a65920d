"""Long vectors are mixed block by block, and saved apart from the rest."""

import os
import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.comm.mixing import as_body, row_of, split, weighted_sum
from agent.comm.placement import Weights
from tests.support import finish, pid_of, read_result, simulated, wait_until, write_config


@settings(max_examples=40)
@given(
    st.integers(1, 20) | st.integers(8190, 50_000),
    st.lists(st.sampled_from([0.1, 0.25, -0.5]), max_size=5),
    st.integers(0, 9),
)
def test_blocks_give_the_plain_formula(size, of_sources, seed):
    chance = np.random.default_rng(seed)
    x, *theirs = chance.normal(size=(1 + len(of_sources), size))
    own, *bodies = (as_body([vector]) for vector in (x, *theirs))
    weights = Weights(0.3, tuple(range(len(theirs))), tuple(of_sources), (), ())
    mixed = 0.3 * x + sum(w * vector for w, vector in zip(of_sources, theirs, strict=True))
    assert np.allclose(weighted_sum(row_of(weights), [own, *bodies]), mixed, 0, 1e-13)


def test_arrays_of_any_kind_travel_as_float64_and_keep_their_shape():
    arrays = np.arange(6).reshape(2, 3).T, np.ones(9000, np.float32), np.arange(8.0)[::2]
    for found, sent in zip(split(np.frombuffer(as_body(arrays)), arrays), arrays, strict=True):
        assert np.array_equal(found, sent)


@pytest.mark.slow
def test_a_killed_agent_with_long_vectors_ends_on_the_same_bits(tmp_path, processes):
    keys = {
        "network.agents": 3,
        "problem.objective": "mean",
        "problem.data": "synthetic:mean",
        "problem.synthetic": {"rows": 1, "dimension": 100_000},
        "algorithm.name": "extra",
        "algorithm.step": 1e-3,
        "stop.tolerance": 0,
        "stop.max_iterations": 200,
    }
    launcher = processes("run", write_config(tmp_path, keys), "--out", "out")
    state = tmp_path / "out" / "agents" / "1" / "state"
    wait_until(lambda: (state / "checkpoint").exists() and any(state.glob(".checkpoint*")))
    os.kill(pid_of(tmp_path / "out", 1), signal.SIGKILL)
    done = finish(launcher)
    assert done.returncode == 0 and "Agent 1" in done.stderr
    assert read_result(tmp_path / "out")["coefficients"] == simulated(keys)["coefficients"]
