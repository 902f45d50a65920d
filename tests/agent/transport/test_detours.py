"""A link that stays cut is gone round, and no agent on the way can read or forge a message."""

import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.transport import routing, wire
from agent.transport.delivery import Delivery
from agent.transport.detours import Detours
from agent.transport.routing import Envelope, Router
from agent.transport.sealing import seal
from agent.transport.supervision import Supervisor
from coordinator_bootstrap.config.security import fresh_keys
from decagent.simulator.simulation import Simulation
from tests.agent.recovery.schedules import CYCLE, TINY, bits_of, schedule
from tests.decagent.deploy.test_separate_hosts import AGENTS, Cluster
from tests.support import plan_of, sampled, solution_of, wait_until
from tests.support.faulty_simulation import Faults, FaultySimulation
from tests.support.namespaces import private_network

METHODS = {
    "walk": CYCLE,
    "gossip": {"algorithm.name": "extra"},
    "tree": {"algorithm.name": "quasi-newton-tree"},
}
KEYS = fresh_keys(3)[1]


def ring(method, **more):
    keys = {"network.agents": 5, "stop.tolerance": 1e-4, "stop.max_seconds": 1e9}
    return plan_of(TINY | METHODS[method] | keys | more)


def assert_undisturbed(plan, simulation):
    wanted, outcomes = Simulation(plan).run().result, simulation.run()
    assert len(outcomes) == plan.config.network.agents
    for outcome in outcomes.values():
        assert (outcome.status, outcome.missing) == ("converged", ()), outcome.message
        assert bits_of(outcome) == solution_of(wanted).tobytes()


@pytest.mark.parametrize("on_loss", ["stop", "continue"])
@pytest.mark.parametrize(
    "cuts",
    [{(0, 1): 0, (1, 0): 0}, {(0, 1): 8, (1, 0): 8}, {(1, 2): 8}],
    ids=["from the start", "later", "one way"],
)
@pytest.mark.parametrize("method", METHODS)
def test_a_cut_link_changes_no_bit(method, cuts, on_loss):
    plan = ring(method, **{"runtime.on_agent_loss": on_loss})
    simulation = FaultySimulation(plan, Faults(cuts=cuts))
    assert_undisturbed(plan, simulation)
    assert any("is cut. Their messages go round it" in line for line in simulation.said)


@pytest.mark.slow
@pytest.mark.parametrize("seed", sampled(range(3), lambda seed: seed == 2))
@pytest.mark.parametrize("method", METHODS)
def test_nor_does_it_amid_crashes_and_lost_frames(method, seed):
    plan = ring(method, **{"runtime.peer_timeout": 200})
    faults = schedule(seed, cuts={(0, 1): 3 * seed, (1, 0): 5}, loss=0.01, crash=0.002)
    assert_undisturbed(plan, FaultySimulation(plan, faults))


def test_a_second_cut_that_lies_on_the_detour_is_gone_round_too():
    plan = ring("gossip", **{"network.topology": "complete"})
    cuts = {(0, 1): 5, (1, 0): 5, (0, 2): 25, (2, 0): 25}
    assert_undisturbed(plan, FaultySimulation(plan, Faults(cuts=cuts)))


def test_cuts_that_divide_the_network_end_the_run():
    cuts = dict.fromkeys([(0, 1), (1, 0), (2, 3), (3, 2)], 8)
    outcomes = FaultySimulation(ring("gossip"), Faults(cuts=cuts)).run()
    assert [outcome.status for outcome in outcomes.values()] == ["failed"] * 5


class Recorder:
    encrypted = True

    def __init__(self):
        self.frames = []

    def send(self, peer, frame):
        self.frames.append(frame)


def agent_of(me):
    return Router(Delivery(me, {0, 1, 2} - {me}, 7, Recorder()), KEYS[me])


def test_the_agent_on_the_way_can_neither_read_nor_forge():
    first, middle, last = map(agent_of, range(3))
    frame = wire.frame(b"a secret", wire.VECTORS, 0, 0, 7)
    forged = Envelope(routing.CONTROL, 0, (0, 1, 2), frame)
    for content in (frame, seal(KEYS[1], 0, 2, frame), seal(KEYS[2], 2, 0, frame)):
        middle.pass_on(2, forged._replace(content=content))
    middle.pass_on(2, forged._replace(path=(0, 2)))
    middle.pass_on(2, forged._replace(path=(1, 2)))
    first.send_along((0, 1, 2), routing.CONTROL, 0, frame)
    assert b"secret" not in first.direct.frames[0]
    middle.delivery.accept(first.direct.frames[0], 0.0, 0)
    for passed in middle.direct.frames:
        last.delivery.accept(passed, 0.0, 1)
    assert list(last.delivery.queue(0)) == [(wire.VECTORS, b"a secret")]
    assert last.delivery.dropped == {"malformed": 4, "wrong sender": 1}


@given(
    st.builds(
        Envelope,
        st.integers(0, 4),
        st.integers(0, 2),
        st.lists(st.integers(0, 4), max_size=4).map(tuple),
        st.binary(max_size=14),
    ),
    st.integers(0, 30),
)
def test_no_envelope_raises_or_delivers_anything(envelope, length):
    delivery = Delivery(1, (0, 2), 7, carrier := Recorder())
    Detours(delivery, Supervisor(delivery, carrier, float, 60, 0), None, print, print)
    delivery.accept(wire.frame(envelope.encode()[:length], wire.ROUTED, 0, 0, 7), 0.0)
    assert not delivery.arrivals


@pytest.mark.system
@pytest.mark.parametrize(("method", "midway"), [("walk", True), ("gossip", True), ("tree", False)])
def test_a_firewall_between_two_processes(method, midway, tmp_path):
    if not shutil.which("nft"):
        pytest.skip("nftables is not installed")
    with private_network(1 + AGENTS) as network:
        ring = Cluster(network, tmp_path)
        ring.set_up(METHODS[method] | {"runtime.peer_timeout": 12, "emulation.delay": 0.005})
        wanted, other = ring.run(), ring.hosts[0].address
        started = {who: ring.start(who) for who in ring.hosts} if midway else {}
        if midway:
            wait_until((ring.folder(1) / "out/agents/1/state/assignment").exists)
            wait_until(lambda: "ESTAB" in ring.hosts[1].run("ss", "-tn", "dst", other))
        rules = f"""table inet cut {{
            chain arriving {{ type filter hook input priority 0; ip saddr {other} drop; }}
            chain leaving {{ type filter hook postrouting priority 0; ip daddr {other} drop; }}
        }}"""
        ring.hosts[1].run("nft", "-f", "-", input=rules)
        result = ring.run(started=started)
    assert "go round it, through agent 2" in ring.ended[0].stderr
    assert (result["status"], result["missing_agents"]) == ("converged", [])
    assert result["coefficients"] == wanted["coefficients"]
