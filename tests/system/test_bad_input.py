"""One message that names the cause, exit code 2, and nothing written."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import InputError
from coordinator_bootstrap.config import SECTIONS, parse_assignment
from decagent.commands import run_command_line
from tests.support import command, config_of, write_config

CASES = {
    "unknown key": ({"network.agnets": 3}, "Did you mean 'agents'"),
    "unknown section": ({"stopp.tolerance": 0.1}, "Did you mean 'stop'"),
    "misplaced key": ({"stop.l2": 1}, "belongs under [problem]"),
    "unknown method": ({"algorithm.name": "wadmm"}, "Did you mean 'w-admm'"),
    "unknown setting": ({"algorithm.betta": 1}, "Did you mean 'beta'"),
    "another method's setting": ({"algorithm.rho": 1}, "'algorithm.rho' for w-admm"),
    "unknown objective": ({"problem.objective": "logit"}, "Did you mean 'logistic'"),
    "wrong type": ({"network.agents": "ten"}, "network.agents must be a whole number"),
    "out of range": ({"algorithm.beta": -1}, "algorithm.beta must be above 0"),
    "bad address": ({"runtime.bootstrap": "host:port"}, "runtime.bootstrap must look like"),
    "missing file": ({"problem.data": "absent.csv"}, "absent.csv"),
    "missing column": ({"problem.data": "rows.csv", "problem.target": "z"}, "'z'"),
    "too few rows": ({"problem.data": "rows.csv", "network.agents": 9}, "9 agents"),
    "disconnected graph": ({"network.edges": "links.csv"}, "connected"),
    "newer format": ({"format": 2}, "Upgrade"),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "rows.csv").write_text("a,y\n1,2\n2,3\n3,5\n4,4\n5,9\n")
    (tmp_path / "links.csv").write_text("source,target\n0,1\n2,3\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("case", CASES)
def test_check_names_the_cause(folder, capsys, case):
    keys, cause = CASES[case]
    write_config(folder, keys)
    assert run_command_line(["check", "net.toml"]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("case", ["unknown key", "missing file", "disconnected graph"])
def test_run_says_it_once_and_writes_nothing(folder, case):
    keys, cause = CASES[case]
    done = command("run", write_config(folder, keys), "--out", "out", cwd=folder)
    assert (done.returncode, done.stdout) == (2, "")
    assert len(done.stderr.splitlines()) == 1
    assert cause in done.stderr
    assert not (folder / "out").exists()


def test_what_only_the_agents_can_find_is_said_once_too(folder):
    keys = {"problem.data": "rows.csv", "problem.objective": "logistic"}
    done = command("run", write_config(folder, keys), "--out", "out", cwd=folder)
    assert done.returncode == 2
    assert done.stderr.count("logistic needs two classes") == 1


def test_a_missing_config_is_named(folder, capsys):
    assert run_command_line(["check", "absent.toml"]) == 2
    assert "absent.toml" in capsys.readouterr().err


def test_another_method_by_override_drops_the_old_settings():
    config = config_of({"algorithm.beta": 3, "algorithm.walk": "cycle"})
    assert config.changed({"algorithm.name": "extra"}).settings == {}
    assert config.changed({"algorithm.name": "w-admm"}).settings == {"beta": 3, "walk": "cycle"}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("k=1e-3", 1e-3),
        ("k=true", True),
        ("k=w-admm", "w-admm"),
        ('k=["a"]', ["a"]),
        ("k=a=b", "a=b"),
    ],
)
def test_set_takes_toml_or_plain_text(text, value):
    assert parse_assignment(text) == ("k", value)


KEYS = [f"{name}.{key}" for name, cls in SECTIONS.items() for key in cls.__dataclass_fields__]
SCALARS = st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
VALUES = SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(st.text(max_size=3), SCALARS)


@given(st.dictionaries(st.sampled_from([*KEYS, *SECTIONS, "seed"]), VALUES, min_size=1, max_size=3))
def test_any_value_is_taken_or_refused_by_name(keys):
    try:
        config = config_of(keys)
    except InputError as refusal:
        assert any(part in str(refusal) for key in keys for part in key.split("."))
    else:
        assert config.network.agents >= 1
