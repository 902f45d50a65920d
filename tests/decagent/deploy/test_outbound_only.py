"""Sites whose firewalls drop every incoming connection, in network namespaces."""

import shutil

import numpy as np
import pytest

from tests.decagent.deploy.test_separate_hosts import AGENTS, Cluster, write_table
from tests.support import command, finish, wait_until
from tests.support.namespaces import private_network

pytestmark = pytest.mark.system

RELAY_PORT, BOOTSTRAP_PORT = 443, 8443
# Nothing comes in, not even on loopback, and only two ports may be called.
FIREWALL = f"""table inet site {{
    chain incoming {{
        type filter hook input priority 0; policy drop
        ct state established accept
    }}
    chain outgoing {{
        type filter hook output priority 0; policy drop
        tcp dport {{ {RELAY_PORT}, {BOOTSTRAP_PORT} }} accept
    }}
}}"""
OUTBOUND_ONLY = {agent: ["--outbound-only"] for agent in range(AGENTS)}
COX = {
    "algorithm.name": "newton-tree",
    "problem.objective": "cox",
    "problem.data": "shards/{id}.csv",
    "problem.target": "days",
    "problem.event": "died",
    "problem.l2": 0.0,
    "inference.errors": "model",
    "privacy.mode": "sums",
}
CASES = {
    "walk": {"algorithm.name": "w-admm"},
    "gossip": {"algorithm.name": "extra"},
    "private cox": COX,
}


class Sites(Cluster):
    """The relay has the last host, with only the config and its own key."""

    def set_up(self, keys):
        super().set_up(keys, f"{self.hosts['bootstrap'].address}:{BOOTSTRAP_PORT}")
        desk, relay = self.root / "desk", f"{self.network.hosts[-1].address}:{RELAY_PORT}"
        assert command("init", "--hosts", "--relay", relay, cwd=desk).returncode == 0
        (self.folder("relay") / "keys").mkdir(parents=True)
        shutil.copy(desk / "keys/relay.secret", self.folder("relay") / "keys")
        for who in [*self.hosts, "relay"]:
            shutil.copy(desk / "net.toml", self.folder(who))
        for agent in range(AGENTS):
            random = np.random.default_rng(agent)
            age, dose = random.standard_normal((2, 60))
            days = random.exponential(np.exp(0.3 * dose - 0.5 * age))
            columns = {"age": age, "dose": dose, "died": 1 * (random.random(60) < 0.7)}
            write_table(self.folder(agent) / f"shards/{agent}.csv", columns | {"days": days})

    def start_relay(self):
        return self.network.hosts[-1].start("relay", cwd=self.folder("relay"))

    def close_ports(self):
        for agent in range(AGENTS):
            self.hosts[agent].run("nft", "-f", "-", input=FIREWALL)


@pytest.fixture
def sites(tmp_path):
    if not shutil.which("nft"):
        pytest.skip("nftables is not installed")
    with private_network(2 + AGENTS) as network:
        yield Sites(network, tmp_path)


def assert_same_fit(found, wanted):
    assert found["status"] == "converged", found["message"]
    for key in ("coefficients", "intercept", "iterations", "inference"):
        assert found[key] == wanted[key]


@pytest.mark.parametrize("case", CASES)
def test_closed_ports_change_no_result(sites, case):
    sites.set_up(CASES[case])
    with_open_ports = sites.run()
    assert with_open_ports["relay"]["carried_bytes"] == 0
    sites.close_ports()
    sites.start_relay()
    result = sites.run(OUTBOUND_ONLY)
    assert_same_fit(result, with_open_ports)
    assert result["relay"]["carried_bytes"] > result["traffic"]["algorithm"]["wire_bytes"]


def test_the_firewall_does_stop_agents_that_listen(sites):
    sites.set_up({"runtime.peer_timeout": 4})
    sites.close_ports()
    sites.start("bootstrap")
    for done in map(finish, [sites.start(agent) for agent in range(AGENTS)]):
        assert done.returncode == 1 and "cannot reach" in done.stderr


def test_the_relays_host_may_vanish_without_a_word_and_come_back(sites):
    sites.set_up({"emulation.delay": 0.02})
    wanted = sites.run()
    sites.close_ports()
    relay, host = sites.start_relay(), sites.network.hosts[-1]
    started = {who: sites.start(who, *OUTBOUND_ONLY.get(who, ())) for who in sites.hosts}
    state = sites.folder(1) / "out/agents/1/state"
    wait_until(lambda: (state / "journal").exists() or (state / "checkpoint").exists())
    host.ip("link set eth0 down")
    relay.kill()
    relay.wait()
    assert any("has lost the relay" in line for line in started[0].stderr)
    host.ip("link set eth0 up")
    sites.start_relay()
    assert_same_fit(sites.run(started=started), wanted)
