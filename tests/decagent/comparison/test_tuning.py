import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import InputError
from decagent.comparison.methods import parse_methods
from decagent.comparison.tuning import TuningBudget, iterations_needed, pattern_search, tune
from tests.support import config_of, plan_of, simulated

LOOSE = {"stop.tolerance": 1e-5}
TIMID = """
from dataclasses import dataclass

from agent.algorithms.walk import wpg


@dataclass(frozen=True)
class Timid(wpg.WalkProximalGradient):
    @classmethod
    def tune(cls, facts, given):
        return {"step": 0.1 / facts.smoothness}
"""


def test_tuning_repairs_a_timid_default_and_cuts_losers_off(tmp_path):
    (tmp_path / "timid.py").write_text(TIMID)
    keys = LOOSE | {"algorithm.name": "timid.py:Timid"}
    tuning = tune(plan_of(keys, tmp_path), budget=TuningBudget(trials=12))
    automatic, *others = tuning.trials
    assert len(others) == 11
    assert max(trial.iterations for trial in others) <= math.ceil(1.25 * automatic.iterations)
    assert any(trial.status == "budget" for trial in others)
    result = simulated(keys | {"algorithm.step": tuning.settings["step"]}, tmp_path)
    assert result["status"] == "converged"
    assert result["traffic"]["algorithm"]["wire_bytes"] < automatic.cost / 4


def test_given_settings_are_not_searched():
    tuning = tune(plan_of(LOOSE | {"algorithm.name": "extra", "algorithm.step": 0.01}))
    assert (tuning.settings, len(tuning.trials)) == ({}, 1)


def test_the_search_stays_within_a_setting_s_range():
    plan = plan_of(LOOSE | {"algorithm.name": "ssda", "network.topology": "chain"})
    tuning = tune(plan, budget=TuningBudget(trials=8))
    assert len({trial.settings["momentum"] for trial in tuning.trials[1:]}) > 1
    assert all(trial.settings["momentum"] < 1 for trial in tuning.trials[1:])


@given(st.lists(st.floats(-6, 6), min_size=1, max_size=2))
def test_the_search_finds_the_bottom_of_a_bowl(logarithms):
    bottom = dict(zip("ab", logarithms, strict=False))
    search, scores = pattern_search(dict.fromkeys(bottom, 1.0)), []
    point = next(search)
    with pytest.raises(StopIteration):
        for _ in range(200):
            scores.append(sum((math.log(point[k]) - bottom[k]) ** 2 for k in bottom))
            point = search.send(scores[-1])
    assert min(scores) < 0.03**2 * len(bottom)


@pytest.mark.parametrize("last", [30, 100])
def test_a_steady_rate_projects_to_one_answer_before_or_after_the_tolerance(last):
    checks = [
        {"iteration": k, "gradient_norm": 10 ** (-k / 10), "disagreement": 0.0}
        for k in (0, 20, last)
    ]
    assert iterations_needed(checks, 1e-8) == pytest.approx(80)


@given(st.lists(st.sampled_from(["wpg", "extra", "(", ")", ",", " ", "step=1", "=", "."])))
def test_any_list_of_methods_is_read_or_refused(pieces):
    try:
        specs = parse_methods("".join(pieces), config_of())
    except InputError:
        return
    assert len({spec.folder for spec in specs}) == len(specs) > 0


def test_the_config_s_settings_go_to_its_own_method_only():
    config = config_of({"algorithm.name": "extra", "algorithm.step": 0.5})
    specs = parse_methods("extra,wpg,extra(step=2)", config)
    assert [spec.config.settings for spec in specs] == [{"step": 0.5}, {}, {"step": 2}]
    assert [spec.folder for spec in specs] == ["extra", "wpg", "extra-2"]
