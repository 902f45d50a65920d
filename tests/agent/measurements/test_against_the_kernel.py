"""Our byte counts against a capture of every packet, in a namespace that holds only the run."""

import contextlib
import shutil
import signal
import struct
from collections import defaultdict
from typing import NamedTuple

import pytest
import zmq

from tests.support import finish, read_result, wait_until, write_config
from tests.support.namespaces import private_network

pytestmark = pytest.mark.system

AGENTS = 6
METHODS = ("w-admm", "extra", "gadmm")
ETHERNET_HEADER, SYN = 14, 2
LAST_PORT = 9


class Captured(NamedTuple):
    payload: int
    """Each byte of each stream once, however often TCP sent it."""
    headers: int


def packets_in(path):
    content, at = path.read_bytes(), 24
    while at + 16 <= len(content):
        (size,) = struct.unpack_from("=I", content, at + 8)
        yield content[at + 16 + ETHERNET_HEADER : at + 16 + size]
        at += 16 + size


def count(path):
    opened, lengths, headers = {}, defaultdict(int), 0
    for packet in packets_in(path):
        (size,) = struct.unpack_from("!H", packet, 2)
        ports, sequence, offset, flags = struct.unpack_from("!4sI4xBB", packet, 20)
        header = 20 + 4 * (offset >> 4)
        headers += header
        if flags & SYN:
            opened[ports] = sequence + 1
        elif size > header:
            stream = ports, opened[ports]
            lengths[stream] = max(lengths[stream], (sequence - stream[1]) % 2**32 + size - header)
    return Captured(sum(lengths.values()), headers)


@contextlib.contextmanager
def captured_host(path):
    if not shutil.which("tcpdump"):
        pytest.skip("tcpdump is not installed")
    with private_network() as network, path.open("wb") as file:
        host = network.add_namespace()
        options = ["-i", "lo", "-s", 100, "-B", 32_768, "-U", "-w", "-", "tcp"]
        tcpdump = host.spawn("tcpdump", *options, stdout=file)
        assert "listening" in tcpdump.stderr.readline()
        yield host
        # Once a last, refused call is in the file, so is all that came before it.
        host.run("bash", "-c", f"! : </dev/tcp/127.0.0.1/{LAST_PORT}")
        last = LAST_PORT.to_bytes(2)
        wait_until(lambda: any(packet[22:24] == last for packet in packets_in(path)))
        tcpdump.send_signal(signal.SIGINT)
        assert "\n0 packets dropped by kernel" in tcpdump.communicate()[1]


def keys_for(method):
    return {"algorithm.name": method, "network.agents": AGENTS}


def run_separately(host, folder, keys, encrypted):
    if encrypted:
        keys = keys | write_keys(folder)
    config = write_config(folder, keys)
    started = [host.start("bootstrap", "--config", config, cwd=folder)]
    for agent in range(AGENTS):
        started.append(host.start("--id", agent, "--config", config, "--out", "out", cwd=folder))
    assert [finish(process).returncode for process in started] == [0] * (AGENTS + 1)


def write_keys(folder):
    (folder / "keys").mkdir()
    publics = []
    for name in ("bootstrap", *(f"agent-{agent}" for agent in range(AGENTS))):
        public, secret = zmq.curve_keypair()
        publics.append(public.decode())
        (folder / "keys" / f"{name}.secret").write_bytes(secret)
        (folder / "keys" / f"{name}.secret").chmod(0o600)
    return {"security.bootstrap_key": publics[0], "security.agent_keys": publics[1:]}


def run_together(host, folder, keys, encrypted):
    config = write_config(folder, keys | {"security.mode": "curve" if encrypted else "off"})
    assert finish(host.start("run", config, "--out", "out", cwd=folder)).returncode == 0


def require_agreement(result, captured):
    ours, kernel = result["traffic"]["total"]["wire_bytes"], result["kernel"]
    print(f"counted {ours:,}, captured {captured.payload:,}: {ours / captured.payload - 1:+.3%}")
    assert ours == pytest.approx(captured.payload, rel=0.01)
    assert kernel["counted_bytes"] == pytest.approx(kernel["tcp_payload_bytes"], rel=0.01)
    assert 0.5 * captured.headers < kernel["header_bytes"] <= captured.headers


@pytest.mark.parametrize("launch", [run_together, run_separately])
@pytest.mark.parametrize("encrypted", [False, True], ids=["plain", "curve"])
@pytest.mark.parametrize("method", METHODS)
def test_the_total_is_within_one_percent(tmp_path, method, encrypted, launch):
    with captured_host(tmp_path / "capture") as host:
        launch(host, tmp_path, keys_for(method), encrypted)
    result = read_result(tmp_path / "out")
    assert result["encrypted"] == encrypted
    require_agreement(result, count(tmp_path / "capture"))


def test_so_is_that_of_a_short_observed_run_whose_farewells_open_connections(tmp_path):
    keys = {"network.topology": "complete", "stop.tolerance": 0, "stop.max_iterations": 10}
    keys |= {"runtime.probe_seconds": 0, "runtime.observer": "127.0.0.1", **keys_for("extra")}
    with captured_host(tmp_path / "capture") as host:
        config = write_config(tmp_path, keys, "observer.toml")
        observer = host.start("observe", "--config", config, "--linger", 600, cwd=tmp_path)
        assert "listening" in observer.stderr.readline()
        run_separately(host, tmp_path, keys, encrypted=True)
    result = read_result(tmp_path / "out")
    assert result["traffic"]["telemetry"]["messages"]
    require_agreement(result, count(tmp_path / "capture"))
