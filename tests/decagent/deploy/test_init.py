import stat

import pytest

from coordinator_bootstrap.config import load_config
from coordinator_bootstrap.config.security import load_keys
from coordinator_bootstrap.plan import make_plan
from decagent.simulator.simulation import simulate


def write_rows(path, labels):
    path.parent.mkdir(exist_ok=True)
    rows = (f"{row % 7},{row * row % 11},{label}\n" for row, label in enumerate(labels))
    path.write_text("a,b,y\n" + "".join(rows))


def test_the_config_runs_as_it_is(decagent, tmp_path):
    assert decagent("init").code == 0
    assert simulate(make_plan(load_config(tmp_path / "net.toml"))).result["status"] == "converged"


def test_every_commented_key_can_be_switched_on(decagent, tmp_path):
    decagent("init")
    path = tmp_path / "net.toml"
    lines = [
        line.removeprefix("# ") if line.split()[2:3] == ["="] else line
        for line in path.read_text().splitlines()
    ]
    path.write_text("\n".join(lines))
    assert load_config(path).problem.test_fraction == 0.2


@pytest.mark.parametrize(
    ("labels", "objective", "agents"),
    [
        ([0, 1] * 10, "logistic", 10),
        (["yes", "no"] * 2, "logistic", 4),
        (["red", "green", "blue"] * 5, "softmax", 10),
        (range(20), "least-squares", 10),
    ],
)
def test_the_objective_follows_the_target(decagent, tmp_path, labels, objective, agents):
    write_rows(tmp_path / "rows.csv", labels)
    assert decagent("init", "sub/my.toml", "--data", "rows.csv").code == 0
    config = load_config(tmp_path / "sub/my.toml")
    assert (config.problem.objective, config.network.agents) == (objective, agents)
    assert config.problem.data == "../rows.csv"


def test_own_shards_are_counted_and_their_classes_pooled(decagent, tmp_path):
    for agent, label in enumerate([0, 1, 1]):
        write_rows(tmp_path / f"shards/{agent}.csv", [label] * 4)
    done = decagent("init", "--data", "shards/{id}.csv", "--hosts")
    config = load_config(tmp_path / "net.toml")
    assert (config.problem.objective, config.network.agents) == ("logistic", 3)
    assert "its own shards/{id}.csv" in done.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--data", "absent.csv"], "absent.csv"),
        (["--data", "absent/{id}.csv"], "--objective"),
        (["--agents", "0"], "network.agents"),
        (["--algorithm", "extar"], "'extra'"),
        (["--bootstrap", "head"], "--hosts"),
        (["--hosts", "--bootstrap", "0.0.0.0"], "others can call"),
    ],
)
def test_bad_input_writes_nothing(decagent, tmp_path, arguments, message):
    done = decagent("init", *arguments)
    assert (done.code, message in done.err) == (2, True), done.err
    assert not list(tmp_path.iterdir())


def test_nothing_is_replaced_without_force(decagent, tmp_path):
    decagent("init", "--hosts")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    for arguments in ([], ["--hosts"], ["--hosts", "--agents", 3], ["other.toml", "--hosts"]):
        done = decagent("init", *arguments)
        assert done.code == 2 and "--force" in done.err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
    assert decagent("init", "--hosts", "--force").code == 0
    secret = tmp_path / "keys/agent-3.secret"
    assert secret.read_bytes() != before[secret]


PROBLEM = '{objective = "mean", data = "synthetic:mean"}'


@pytest.mark.parametrize(
    "rest",
    [
        "[network]\nagents = 3",
        "[security]\nmode = 'off'\n[runtime]\npeer_timeout = 5\n[network]\nagents = 3\n",
        "runtime.restarts = 1\nnetwork.agents = 3\nruntime.peer_timeout = 5",
        "runtime = {restarts = 1}\nsecurity = {mode = 'auto'}\nnetwork = {agents = 3}\n",
        "runtime.restarts = 1\r\n[network]\r\nagents = 3\r\n",
    ],
)
def test_keys_are_added_to_a_config_however_it_is_laid_out(decagent, tmp_path, rest):
    path = tmp_path / "net.toml"
    path.write_text(f"\ufeff# mine, café\nproblem = {PROBLEM}\n{rest}", encoding="utf-8")
    before = load_config(path)
    assert decagent("init", "--hosts", "--bootstrap", "head").code == 0
    config = load_config(path)
    assert "# mine, café" in path.read_text(encoding="utf-8")
    assert (config.problem, config.network) == (before.problem, before.network)
    assert config.runtime.peer_timeout == before.runtime.peer_timeout
    assert config.runtime.bootstrap == "head:5550"
    for owner in (None, 0, 1, 2):
        keys = load_keys(config.security, tmp_path, 3, owner, [])
        assert keys.secret not in path.read_text(encoding="utf-8")
    modes = {stat.S_IMODE(file.stat().st_mode) for file in tmp_path.glob("keys/*.secret")}
    assert modes == {0o600}
