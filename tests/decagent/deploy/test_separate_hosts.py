"""Agents in network namespaces, each with its own address, folder and key."""

import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from tests.decagent.deploy.support import assert_solved, fit_centrally
from tests.support import DECAGENT, command, finish, read_result, wait_until, write_config
from tests.support.namespaces import BRIDGE, private_network

pytestmark = pytest.mark.system

AGENTS = 3
RANDOM = np.random.default_rng(4)
FEATURES = RANDOM.standard_normal((45, 3))
TARGET = FEATURES @ [1.0, -2.0, 0.5] + RANDOM.standard_normal(45)
RIDGE = fit_centrally("least-squares", 1.0, FEATURES, TARGET)


def write_table(path, columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([",".join(columns), *rows]) + "\n")


class Cluster:
    """Host 0 is the bootstrap's, and host 1 + N is agent N's."""

    def __init__(self, network, root):
        self.network, self.root = network, root
        self.hosts = dict(zip(["bootstrap", *range(AGENTS)], network.hosts, strict=False))
        self.names = {}

    def set_up(self, keys=None, bootstrap=None, secure=True):
        """Make the config in one place, and copy to each host only what it is told to."""
        desk = self.root / "desk"
        desk.mkdir()
        bootstrap = bootstrap or self.hosts["bootstrap"].address
        base = {"network.agents": AGENTS, "problem.data": "rows.csv", "problem.l2": 1.0}
        if not secure:
            base |= {"security.mode": "off", "runtime.bootstrap": bootstrap}
        write_config(desk, base | (keys or {}))
        if secure:
            assert command("init", "--hosts", "--bootstrap", bootstrap, cwd=desk).returncode == 0
        for who in self.hosts:
            secret = "keys/bootstrap.secret" if who == "bootstrap" else f"keys/agent-{who}.secret"
            (self.folder(who) / "keys").mkdir(parents=True)
            for name in ["net.toml", secret][: 1 + secure]:
                shutil.copy(desk / name, self.folder(who) / name)
        columns = dict(zip("abc", FEATURES.T, strict=True)) | {"y": TARGET}
        write_table(self.folder("bootstrap") / "rows.csv", columns)

    def folder(self, who) -> Path:
        return self.root / f"host-{who}"

    def start(self, who, *arguments, host=None):
        host, folder = host or self.hosts[who], self.folder(who)
        role = ["bootstrap"] if who == "bootstrap" else ["--id", who, "--out", "out"]
        if who not in self.names:
            return host.start(*role, *arguments, cwd=folder)
        # `ip netns exec` has made a mount namespace, so only this process sees the file.
        (folder / "hosts").write_text(self.names[who])
        script = 'mount --bind hosts /etc/hosts && exec "$@"'
        return host.spawn("sh", "-c", script, "sh", *DECAGENT, *role, *arguments, cwd=folder)

    def run(self, arguments=None, started=None):
        started = dict(started or {})
        for who in reversed(self.hosts):
            if who not in started:
                started[who] = self.start(who, *(arguments or {}).get(who, ()))
        self.ended = {who: finish(process) for who, process in started.items()}
        assert not any(done.returncode for done in self.ended.values()), self.ended
        results = [read_result(self.folder(agent) / "out") for agent in range(AGENTS)]
        assert all(result["coefficients"] == results[0]["coefficients"] for result in results)
        return results[0]

    def capture(self):
        """Returns a function that ends the capture and gives every byte that crossed the bridge."""
        if not shutil.which("tcpdump"):
            pytest.skip("tcpdump is not installed")
        path = self.root / "capture"
        with path.open("wb") as file:
            options = ["-i", BRIDGE, "--immediate-mode", "-B", 65536, "-U", "-w", "-"]
            tcpdump = self.network.switch.spawn("tcpdump", *options, stdout=file)
        assert any("listening on" in line for line in tcpdump.stderr)

        def end():
            tcpdump.terminate()
            tcpdump.wait()
            return path.read_bytes()

        return end


@pytest.fixture
def cluster(tmp_path):
    with private_network(1 + AGENTS) as network:
        yield Cluster(network, tmp_path)


def numbers_seen(capture, numbers):
    return sum(struct.pack("<d", number) in capture for number in np.ravel(numbers))


@pytest.mark.parametrize("method", ["w-admm", "extra", "gadmm"])
def test_a_method_converges_and_the_links_show_no_shard_or_iterate(cluster, method):
    cluster.set_up({"algorithm.name": method, "problem.precondition": False})
    end_capture = cluster.capture()
    result = cluster.run()
    capture = end_capture()
    assert_solved(result, RIDGE)
    assert result["encrypted"]
    assert len(capture) > result["traffic"]["algorithm"]["wire_bytes"]
    assert numbers_seen(capture, FEATURES) == numbers_seen(capture, result["coefficients"]) == 0


def test_with_security_off_the_same_capture_does_show_them(cluster):
    cluster.set_up({"problem.precondition": False}, secure=False)
    end_capture = cluster.capture()
    result = cluster.run()
    capture = end_capture()
    assert numbers_seen(capture, FEATURES) > 0.9 * FEATURES.size
    assert numbers_seen(capture, result["coefficients"]) > 0


def test_own_shards_stay_at_home_and_may_hold_one_class(cluster):
    keys = {"problem.data": "shards/{id}.csv", "problem.objective": "logistic"}
    cluster.set_up(keys | {"problem.target": "y"}, secure=False)
    order = np.argsort(TARGET)
    labels = np.where(np.median(TARGET) < TARGET, "sick", "healthy")
    for agent, rows in enumerate(np.array_split(order, AGENTS)):
        columns = dict(zip("abc", FEATURES[rows].T, strict=True)) | {"y": labels[rows]}
        write_table(cluster.folder(agent) / f"shards/{agent}.csv", columns)
    end_capture = cluster.capture()
    result = cluster.run()
    assert_solved(result, fit_centrally("logistic", 1.0, FEATURES, labels))
    assert numbers_seen(end_capture(), FEATURES) == 0


def test_own_shards_with_other_columns_end_the_run_everywhere(cluster):
    cluster.set_up({"problem.data": "shards/{id}.csv"})
    for agent, names in enumerate(["abc", "abc", "abz"]):
        columns = dict(zip(names, FEATURES.T, strict=True)) | {"y": TARGET}
        write_table(cluster.folder(agent) / f"shards/{agent}.csv", columns)
    cluster.start("bootstrap")
    for done in map(finish, [cluster.start(agent) for agent in range(AGENTS)]):
        assert done.returncode == 2
        assert "'z'" in done.stderr or "'c'" in done.stderr


def test_ipv6(cluster):
    for host in cluster.hosts.values():
        host.ip(f"address delete {host.address}/24 dev eth0")
    cluster.set_up(bootstrap=f"[{cluster.hosts['bootstrap'].address6}]:7000")
    assert_solved(cluster.run({1: ["--listen", ":7001"]}), RIDGE)


def test_names_that_are_loopback_on_their_own_hosts(cluster):
    """As on Debian. Agent 0 shares the bootstrap's host, and agent 2's name is IPv6 only."""
    head = cluster.hosts[0] = cluster.hosts["bootstrap"]
    one, two = cluster.hosts[1], cluster.hosts[2]
    known = f"{two.address6} two\n"
    cluster.names = {
        "bootstrap": "127.0.1.1 head\n",
        0: f"{known}127.0.1.1 head\n{one.address} one\n",
        1: f"{known}{head.address} head\n127.0.1.1 one\n",
        2: f"{known}{head.address} head\n{one.address} one\n",
    }
    cluster.set_up(bootstrap="head")
    assert_solved(cluster.run({1: ["--listen", "one"], 2: ["--advertise", "two"]}), RIDGE)


def put_behind_nat(cluster, who, forwarded):
    """Its host becomes a router that forwards one port to a new host behind it."""
    if not shutil.which("nft"):
        pytest.skip("nftables is not installed")
    router, inner = cluster.hosts[who], cluster.network.add_namespace()
    router.ip(
        f"link add inside type veth peer name eth0 netns {inner.namespace}",
        "address add 192.168.9.1/24 dev inside",
        "link set inside up",
    )
    inner.ip(
        "address add 192.168.9.2/24 dev eth0",
        "link set eth0 up",
        "route add default via 192.168.9.1",
    )
    router.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
    outer_port, inner_port = forwarded
    rules = f"""table ip nat {{
        chain arriving {{
            type nat hook prerouting priority dstnat
            iifname eth0 tcp dport {outer_port} dnat to 192.168.9.2:{inner_port}
        }}
        chain leaving {{
            type nat hook postrouting priority srcnat
            oifname eth0 masquerade
        }}
    }}"""
    router.run("nft", "-f", "-", input=rules)
    cluster.hosts[who] = inner
    return router.address


def test_the_bootstrap_and_two_agents_behind_nat(cluster):
    cluster.set_up(bootstrap=put_behind_nat(cluster, "bootstrap", (5550, 5550)))
    first, second = put_behind_nat(cluster, 0, (9000, 7000)), put_behind_nat(cluster, 1, (9, 9))
    arguments = {
        0: ["--listen", ":7000", "--advertise", f"{first}:9000"],
        1: ["--advertise", f"{second}:9"],
    }
    assert_solved(cluster.run(arguments), RIDGE)


def test_a_killed_agent_comes_back_from_its_folder_at_another_address(cluster):
    cluster.set_up({"emulation.delay": 0.02})
    started = {who: cluster.start(who) for who in cluster.hosts}
    assert finish(started.pop("bootstrap")).returncode == 0
    state = cluster.folder(1) / "out/agents/1/state"
    wait_until(lambda: (state / "journal").exists() or (state / "checkpoint").exists())
    started[1].kill()
    started[1].wait()
    started[1] = cluster.start(1, host=cluster.network.add_host())
    del cluster.hosts["bootstrap"]
    result = cluster.run(started=started)
    assert_solved(result, RIDGE)
    assert [agent["restarts"] for agent in result["agents"]] == [0, 1, 0]


def edit_security(folder, **changes):
    document = tomlkit.parse((folder / "net.toml").read_text())
    document["security"].update(changes)
    (folder / "net.toml").write_text(tomlkit.dumps(document))


def test_refusals_leave_the_run_unharmed(cluster):
    cluster.set_up()
    bootstrap, outside = cluster.start("bootstrap"), cluster.network.add_host()
    desk = cluster.root / "desk"
    real = tomlkit.parse((desk / "net.toml").read_text())["security"].unwrap()

    def attempt(name, prepare, *arguments):
        folder = shutil.copytree(desk, cluster.root / name)
        prepare(folder)
        return folder, outside.start("--id", 0, "--out", "out", *arguments, cwd=folder)

    def new_keys(folder):
        assert command("init", "--hosts", "--force", cwd=folder).returncode == 0

    def as_stranger(folder):
        new_keys(folder)
        edit_security(folder, bootstrap_key=real["bootstrap_key"])

    def swap_keys(folder):
        zero, one, *rest = real["agent_keys"]
        edit_security(folder, agent_keys=[one, zero, *rest])

    def reorder_others(folder):
        zero, one, two = real["agent_keys"]
        edit_security(folder, agent_keys=[zero, two, one])

    attempts = {
        "refused agent 0's key": attempt("stranger", as_stranger),
        "security.bootstrap_key is the wrong key": attempt("other-keys", new_keys),
        "the bootstrap has security on": attempt("off", lambda f: edit_security(f, mode="off")),
        "Agent 1's key cannot claim id 0": attempt(
            "swapped", swap_keys, "--key", "keys/agent-1.secret"
        ),
        "checksum of security.agent_keys": attempt("reordered", reorder_others),
    }
    for message, (folder, process) in attempts.items():
        done = finish(process)
        assert (done.returncode, message in done.stderr) == (2, True), done.stderr
        assert not (folder / "out/agents/0/state/assignment").exists()
    assert_solved(cluster.run(started={"bootstrap": bootstrap}), RIDGE)
    log = cluster.ended["bootstrap"].stderr
    assert f"Refused {outside.address}" in log and "A handshake failed" in log


KNOCK = """
import sys, zmq
from zmq.utils.monitor import recv_monitor_message
address, server_key = sys.argv[1:]
context = zmq.Context()
for kind in (zmq.XPUB, zmq.SUB):
    for with_key in (True, False):
        sock = context.socket(kind)
        if with_key:
            sock.curve_publickey, sock.curve_secretkey = zmq.curve_keypair()
            sock.curve_serverkey = server_key.encode()
        events = sock.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
        sock.connect(address)
        admitted = recv_monitor_message(events)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
        print("admitted" if admitted or sock.poll(0) else "refused")
        sock.disable_monitor()
context.destroy(linger=0)
"""


def test_an_agents_port_lets_no_stranger_publish_or_subscribe(cluster):
    cluster.set_up()
    started = {0: cluster.start(0, "--listen", ":7000")}
    wait_until((cluster.folder(0) / "out/agents/0/state/seat").exists)
    security = tomlkit.parse((cluster.folder(0) / "net.toml").read_text())["security"]
    address = f"tcp://{cluster.hosts[0].address}:7000"
    stranger = cluster.network.add_host()
    said = stranger.run(DECAGENT[0], "-c", KNOCK, address, security["agent_keys"][0])
    assert said.split() == ["refused"] * 4
    assert_solved(cluster.run(started=started), RIDGE)
