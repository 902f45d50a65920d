import dataclasses
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import InputError
from agent.transport.address import Address, everywhere, parse_listen
from coordinator_bootstrap.config import load_config
from coordinator_bootstrap.config.security import load_keys
from decagent.commands._agent import id_from_environment
from tests.support import write_config

HOSTS = st.ip_addresses().map(str) | st.text("az09.-", max_size=20).map("h{}".format)


@given(HOSTS, st.integers(0, 65_535))
def test_an_address_is_read_as_it_is_written(host, port):
    assert Address.parse(str(Address(host, port))) == (host, port)
    assert Address.parse(host) == (host, 0)


@given(st.text("[]:.0129af* /", max_size=12))
def test_any_text_is_an_address_or_is_refused(text):
    try:
        address = Address.parse(text)
    except InputError:
        return
    assert Address.parse(str(address)) == address


@pytest.mark.parametrize("text", ["7000", "10.1", "[::1", "a:b:c", "h:65536", "http://h", ""])
def test_slips_are_not_taken_for_hosts(text):
    with pytest.raises(InputError, match="host:port"):
        Address.parse(text)


def test_listening_covers_ipv6_unless_ipv4_is_spelled_out():
    assert parse_listen(":7000") == parse_listen("*:7000") == everywhere(7000)
    assert parse_listen("0.0.0.0:7000") == ("0.0.0.0", 7000)


def test_of_a_names_addresses_one_with_a_route_is_taken(monkeypatch):
    found = [(0, 0, 0, "", (host, 1)) for host in ("192.0.2.1", "2001:db8::1")]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
    monkeypatch.setattr(Address, "_has_route", lambda self: True)
    assert Address("name", 1).resolve().host == "192.0.2.1"
    monkeypatch.setattr(Address, "_has_route", lambda self: ":" in self.host)
    assert Address("name", 1).resolve().host == "2001:db8::1"


@pytest.mark.parametrize(
    ("environment", "agent"),
    [
        ({"DECAGENT_ID": "3", "SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2"}, 3),
        ({"DECAGENT_ID": "", "SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}, 0),
        ({"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "4", "SLURM_PROCID": "0"}, 2),
        ({"PMI_RANK": "1", "SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1"}, 1),
        ({"JOB_COMPLETION_INDEX": "3"}, 3),
    ],
)
def test_the_id_comes_from_the_nearest_scheduler(environment, agent):
    assert id_from_environment(environment, 4)[0] == agent


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({}, "--id"),
        ({"DECAGENT_ID": "agent-3"}, "whole number"),
        ({"PMI_RANK": "1", "PMI_SIZE": "3"}, "started 3"),
    ],
)
def test_an_id_that_cannot_be_right_is_refused(environment, message):
    with pytest.raises(InputError, match=message):
        id_from_environment(environment, 4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--listen", "0.0.0.0"], "init --hosts"),
        (["--listen", ":7000"], "init --hosts"),
        (["--listen", "[::]"], "init --hosts"),
        (["--advertise", "192.0.2.1"], "init --hosts"),
        (["--set", "runtime.bootstrap=192.0.2.1"], "init --hosts"),
        (["--advertise", ":7000"], "others can call"),
        (["--set", "runtime.bootstrap=0.0.0.0"], "others can call"),
        (["--key", "some.secret"], "security is off"),
    ],
)
def test_an_agent_does_not_leave_loopback_without_keys(
    decagent, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.setattr("agent.process.main.run_agent", lambda launch: pytest.fail("it started"))
    write_config(tmp_path)
    done = decagent("--id", 0, *arguments)
    assert (done.code, message in done.err) == (2, True), done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--listen", "0.0.0.0"], "init --hosts"),
        (["--listen", "127.0.0.1", "--set", "runtime.bootstrap=192.0.2.1"], "init --hosts"),
        (["--set", "runtime.bootstrap=192.0.2.1", "--set", "security.mode=off"], "--listen"),
    ],
)
def test_nor_does_the_bootstrap(decagent, tmp_path, monkeypatch, arguments, message):
    monkeypatch.setattr("decagent.commands.bootstrap.interrupt_once", lambda: None)
    monkeypatch.setattr(
        "decagent.commands.bootstrap.Bootstrap", lambda *_, **__: pytest.fail("it started")
    )
    monkeypatch.setattr(Address, "is_ours", lambda self: False)
    write_config(tmp_path)
    done = decagent("bootstrap", *arguments)
    assert (done.code, message in done.err) == (2, True), done.err


@pytest.fixture
def refusal(decagent, tmp_path):
    write_config(tmp_path, {"network.agents": 2})
    decagent("init", "--hosts")
    spec = load_config(tmp_path / "net.toml").security

    def refuse(key_file=None, **changes):
        with pytest.raises(InputError) as error:
            load_keys(dataclasses.replace(spec, **changes), tmp_path, 2, 0, [], key_file)
        return str(error.value)

    refuse.keys = spec.agent_keys
    return refuse


def test_a_bad_secret_is_named(refusal, tmp_path):
    secret = tmp_path / "keys/agent-0.secret"
    assert "is agent 1's key, not agent 0's" in refusal(tmp_path / "keys/agent-1.secret")
    assert "is the bootstrap's key" in refusal(tmp_path / "keys/bootstrap.secret")
    assert "No such file" in refusal(tmp_path / "absent")
    secret.chmod(0o640)
    assert "chmod 600" in refusal()
    secret.chmod(0o600)
    secret.write_text("0" * 40)
    assert "Wrong key" in refusal()
    for content in (b"", b"short", b"\xff" * 40, b"#" * 40, b"~" * 40):
        secret.write_bytes(content)
        assert "not a secret key" in refusal()


def test_bad_public_keys_are_named(refusal):
    zero, one = refusal.keys
    assert "agent 1's key is damaged" in refusal(agent_keys=(zero, one[:-1]))
    assert "agent 0 and agent 1 have the same key" in refusal(agent_keys=(zero, zero))
    assert "the config has 1." in refusal(agent_keys=(zero,))
    assert "no bootstrap_key" in refusal(bootstrap_key=None)
