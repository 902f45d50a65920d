import pytest

from agent.algorithms import method_modules
from agent.objectives import loss_modules
from decagent.commands import run_command_line
from tests.support import write_config
from topologies.spec import TOPOLOGIES

LOSS = """
import numpy as np
from decagent import Loss

class Mine(Loss):
    {declared}
    def value(self, x):
        return np.logaddexp(0, self.features @ x - self.target).sum() {penalty}
    def gradient(self, x):
        slope = 1 / (1 + np.exp(self.target - self.features @ x))
        return {gradient}
"""


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        code = run_command_line([*map(str, arguments)])
        printed = capsys.readouterr()
        return code, printed.out + printed.err

    return call


def own_files(folder, *texts, **keys):
    for agent, text in enumerate(texts):
        (folder / f"{agent}.csv").write_text(text)
    keys = {f"problem.{key}": value for key, value in keys.items()}
    return write_config(folder, {"network.agents": 2, "problem.data": "{id}.csv", **keys})


def test_list_names_everything_with_its_settings(cli):
    code, text = cli("list")
    assert code == 0
    for name in (
        *method_modules(),
        *loss_modules(),
        *TOPOLOGIES,
        "sklearn:iris",
        "synthetic:sensing",
    ):
        assert f"\n  {name} " in text
    for setting in ('beta = "auto"', "radius", "options.falloff = 2.0", "synthetic.rows = 5"):
        assert setting in text


def test_list_narrows_to_a_topic_or_a_name(cli):
    assert "w-admm" not in cli("list", "topologies")[1]
    assert "max_iterations = 1_000_000" in cli("list", "stop")[1]
    text = cli("list", "w-admm")[1]
    assert "beta" in text and "diging" not in text
    code, text = cli("list", "wadmm")
    assert code == 2 and "Did you mean 'w-admm'?" in text


def test_check_describes_the_run_and_writes_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = {"problem.data": "sklearn:iris", "problem.objective": "softmax"}
    write_config(tmp_path, {**keys, "problem.test_fraction": 0.2, "algorithm.name": "extra"})
    code, text = cli("check")
    assert code == 0
    for fact in ("4 agents, 4 links", "120 rows", "3 classes", "15 unknowns", "step = ", "l2."):
        assert fact in text
    assert [path.name for path in tmp_path.iterdir()] == ["net.toml"]


@pytest.mark.parametrize("method", ["auto", "w-admm", "wpg", "gadmm"])
@pytest.mark.parametrize("agents", [1, 5])
def test_check_takes_every_family(cli, tmp_path, method, agents):
    config = write_config(tmp_path, {"algorithm.name": method, "network.agents": agents})
    assert cli("check", config)[0] == 0


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("a,c,y\n1,2,0\n2,3,1\n", "lacks ['b'] and has ['c']"),
        ("a,b,y\n1,2,0\n2,3,2\n", "logistic needs two classes"),
        ("a,b,y\n1,2,no\n2,3,yes\n", "text in one and numbers in the other"),
        ("a,b,y\n1,,0\n2,3,1\n", "missing"),
    ],
)
def test_check_finds_what_only_the_agents_together_would(cli, tmp_path, second, cause):
    config = own_files(tmp_path, "a,b,y\n1,2,0\n3,1,1\n", second, objective="logistic", l2=1)
    code, text = cli("check", config)
    assert code == 2 and cause in text and "ready" not in text


def test_check_on_a_host_that_has_only_its_own_file(cli, tmp_path):
    config = own_files(tmp_path, "a,b,y\n1,2,0\n3,1,1\n")
    assert cli("check", config)[0] == 2
    code, text = cli("check", config, "--id", 0)
    assert code == 0 and "agent 0 has 2 rows of 2 features" in text
    assert cli("check", config, "--id", 2)[0] == 2


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({}, None),
        ({"declared": "linear = True"}, None),
        ({"gradient": "-slope @ self.features"}, "not the gradient"),
        ({"gradient": "slope @ self.features / len(slope)"}, "not the gradient"),
        ({"gradient": "np.append(slope @ self.features[:, :-1], 0)"}, "entry 10 is 0"),
        ({"gradient": "slope"}, "returned shape"),
        ({"gradient": "slop"}, "mine.py, line 11"),
        ({"declared": "quadratic = True"}, "quadratic = True"),
        ({"declared": "linear = True", "penalty": "+ x @ x"}, "linear = True"),
        ({"declared": "def hessian(self, x): return np.eye(x.size)"}, "Mine.hessian disagrees"),
    ],
)
def test_check_tests_a_custom_loss(cli, tmp_path, parts, cause):
    parts = {"declared": "", "penalty": "", "gradient": "slope @ self.features", **parts}
    (tmp_path / "mine.py").write_text(LOSS.format(**parts))
    keys = {"problem.objective": "mine.py:Mine", "problem.synthetic": {"scale_spread": 1e4}}
    code, text = cli("check", write_config(tmp_path, keys))
    assert code == (2 if cause else 0), text
    assert (cause or "agrees with finite differences") in text
