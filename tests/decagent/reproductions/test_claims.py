"""The papers' main claims, each from the quick version of its reproduction."""

import importlib

import numpy as np
import pytest

from decagent.reproductions import gadmm_logistic, gadmm_rivals, w_admm
from decagent.reproductions.claims import Reproduction
from decagent.reproductions.experiment import ExperimentRunner, StoppingRule
from decagent.reproductions.gadmm_placements import reproduce_placements

pytestmark = pytest.mark.slow


def claims_of(module):
    result = importlib.import_module(f"decagent.reproductions.{module}").reproduce(
        ExperimentRunner(quick=True)
    )
    assert result.figures and result.notes
    assert len({claim.name for claim in result.claims}) == len(result.claims)
    return {claim.name: claim for claim in result.claims}


def test_w_admm_sends_twenty_times_fewer_vectors_yet_takes_longer():
    claims = claims_of("w_admm")
    assert claims["least-squares-vectors"].agrees and claims["least-squares-time"].agrees
    factors = claims["least-squares-vectors"].figures
    assert set(factors) == {"D-ADMM", "EXTRA", "exact diffusion"}
    assert min(factors.values()) >= 20
    times = dict(claims["least-squares-time"].figures)
    assert max(times[method] for method in factors) < times["W-ADMM"] < float("inf")


def test_wpg_averages_in_one_lap_and_uses_the_least_energy():
    claims = claims_of("wpg")
    assert claims["one-lap"].agrees and claims["least-squares-with-a-ring-energy"].agrees
    lap = claims["one-lap"].figures
    assert (lap["gradient_evaluations"], lap["vectors"]) == (50, 49)
    assert lap["error"] < 1e-14
    energy = claims["least-squares-with-a-ring-energy"].figures
    assert min(energy, key=energy.get) == "WPG"
    assert max(energy.values()) < float("inf")


def test_gadmm_table_1_as_a_median_over_seeds():
    claim = claims_of("gadmm")["table-1"]
    departures = claim.figures
    assert claim.agrees
    assert departures["GD"] <= 0.1
    assert all(departures[method] <= 0.3 for method in ("LAG-PS", "LAG-WK", "GADMM"))


def test_d_gadmm_reaches_the_optimum_while_agents_move():
    claims = claims_of("d_gadmm")
    assert claims["logistic-optimum"].figures["error"] <= 1e-8
    assert claims["logistic-optimum"].figures["moves"] >= 3
    assert claims["logistic-cost"].agrees


def test_van_scoy_and_lessard_match_centralized_descent():
    claims = claims_of("van_scoy_lessard")
    assert claims["theorem"].figures == pytest.approx(
        {"centralized": 0.75, "4 rounds": 0.75}, abs=0.005
    )
    rates = claims["localization"].figures
    assert rates["6 rounds"] == pytest.approx(rates["centralized"], abs=0.01)
    assert claims["localization-swapped"].agrees is False
    assert claims["six-rounds"].figures == pytest.approx({"sigma": 0.7853, "rounds": 4}, abs=1e-4)


@pytest.mark.exhaustive
def test_only_the_modified_nesterov_methods_survive_link_failures():
    claims = claims_of("nesterov")
    for name in ("d-ng-diverges", "md-ng-converges", "md-nc-converges"):
        assert claims[name].agrees, claims[name].measured
    assert claims["md-nc-converges"].figures["gap"] < claims["md-ng-converges"].figures["gap"]


def test_gadmm_on_logistic_regression_at_random_places():
    result = Reproduction("")
    curves = gadmm_rivals.tuned_curves(
        ExperimentRunner(), gadmm_logistic._problem(6), 0.03, 1000, with_iag=False
    )
    assert all(curve.reached for curve in curves)
    assert all(sum(curve.transmissions) >= curve.last("transmissions") for curve in curves)
    reproduce_placements(result, {"logistic": curves})
    ((panel,),) = (chart.panels for chart in result.figures)
    # The mean squared distance in a square of side 10 is 33, and nearest neighbours are closer.
    assert 1 < np.mean(panel.series[-1].x) / curves[-1].last("transmissions") < 40


def test_a_run_that_falls_short_has_no_cost():
    problem = w_admm.problem_of("least-squares")
    curve = ExperimentRunner().run(
        problem, StoppingRule(problem.distance, 1e-8, 30), "w", {"name": "wpg"}
    )
    assert (curve.last("iteration"), curve.reached) == (30, False)
    assert curve.cost("vectors") == float("inf")
