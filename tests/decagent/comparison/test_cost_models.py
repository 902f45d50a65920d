import pytest

from agent.errors import InputError
from decagent.simulator.simulation import Halt, Simulation
from tests.support import plan_of, simulated


def fixed(name, iterations, more=None):
    keys = {"algorithm.name": name, "stop.tolerance": 0, "stop.max_iterations": iterations}
    return keys | (more or {})


def test_energy_prices_gradients_and_vectors():
    prices = {"costs.gradient_energy": 3, "costs.message_energy": 0.5}
    result = simulated(fixed("extra", 10, prices))
    assert result["modelled"]["energy"] == 3 * 4 * 10 + 0.5 * 8 * 10
    assert result["modelled"]["seconds"] is None


def test_a_broadcast_costs_its_dearest_link():
    plan = plan_of(fixed("extra", 10, {"network.link_cost": "distance"}))
    dearest = sum(max(link.cost for link in place.links) for place in plan.network.placements)
    assert Simulation(plan).run().result["modelled"]["link_cost"] == pytest.approx(10 * dearest)


def test_a_walk_takes_the_sum_of_its_link_times():
    times = {"costs.link_times": "exponential", "costs.mean_link_time": 3}
    seconds = simulated(fixed("wpg", 2000, times))["modelled"]["seconds"]
    assert seconds == pytest.approx(3 * 2000, rel=4 / 2000**0.5)


def test_a_round_waits_for_the_slowest_neighbour_and_changes_no_iterate():
    keys = fixed("extra", 200, {"network.agents": 6, "network.topology": "complete"})
    timed, untimed = simulated(keys | {"costs.link_times": "exponential"}), simulated(keys)
    slowest_of_5, slowest_of_30 = (sum(1 / k for k in range(1, n + 1)) for n in (5, 30))
    assert slowest_of_5 < timed["modelled"]["seconds"] / 200 < slowest_of_30
    assert timed["coefficients"] == untimed["coefficients"]


def test_links_take_their_time_from_one_model():
    with pytest.raises(InputError, match="either"):
        simulated({"costs.link_times": "exponential", "emulation.delay": 0.1})


def test_a_watcher_sees_every_visit_and_may_halt():
    seen = []

    def watch(agent, iteration, x):
        seen.append((agent, iteration))
        if iteration == 6:
            raise Halt

    result = Simulation(plan_of({"algorithm.name": "wpg"}), watch).run().result
    assert seen == [(0, 1), (1, 2), (2, 3), (3, 4), (0, 5), (1, 6)]
    assert (result["status"], result["iterations"]) == ("interrupted", 6)
