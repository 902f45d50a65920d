"""The examples run, and so does the code in the manual."""

import re
import shlex
import sys
import tomllib

import pytest
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression, PoissonRegressor

import decagent
from decagent.commands import run_command_line
from tests.decagent.api.test_classes import python
from tests.support import ROOT, command, read_result, relative_error, solution_of

EXAMPLES = ROOT / "examples"


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found, f"{page} has no {language} code"
    return found


def test_the_custom_loss_is_poisson_regression():
    assert run_command_line(["check", str(EXAMPLES / "custom_loss.toml")]) == 0
    result = decagent.run(EXAMPLES / "custom_loss.toml", simulate=True)
    reference = PoissonRegressor(alpha=1 / 442, solver="newton-cholesky", tol=1e-12)
    reference.fit(*load_diabetes(return_X_y=True, scaled=False))
    assert result.converged and relative_error(result.coefficients, reference.coef_) < 1e-5


def test_the_custom_method_runs_on_processes_as_in_the_simulator(tmp_path):
    config = EXAMPLES / "custom_method.toml"
    assert command("run", config, "--out", ".", cwd=tmp_path).returncode == 0
    result, simulated = read_result(tmp_path), decagent.run(config, simulate=True).json
    assert result["coefficients"] == simulated["coefficients"]
    assert result["traffic"]["algorithm"] == simulated["traffic"]["algorithm"]
    reference = decagent.run(config, algorithm="extra", simulate=True).json
    assert relative_error(solution_of(result), solution_of(reference)) < 1e-6


@pytest.mark.slow
def test_the_script(tmp_path):
    done = python(tmp_path, EXAMPLES / "from_python.py")
    assert done.returncode == 0 and "Converged: w-admm on 10 agent processes" in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["convergence.png"]


@pytest.mark.slow
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The commands run in this process, whose signal handlers must stay the test runner's.
    monkeypatch.setattr("signal.signal", lambda *_: None)
    for extra in ("sklearn", "pandas", "pyarrow", "openpyxl"):  # `pip install .` brings none
        for module in [extra, *(name for name in sys.modules if name.startswith(f"{extra}."))]:
            monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / "examples").symlink_to(EXAMPLES)
    (tmp_path / "net.toml").write_text(blocks("tutorial.md", "toml")[0])
    for line in "".join(blocks("tutorial.md", "sh")).replace("\\\n", "").splitlines():
        arguments = shlex.split(line)[1:]
        assert run_command_line(arguments + ["--simulate"] * (arguments[0] == "run")) == 0, line
    exec(blocks("tutorial.md", "python")[0], {})
    assert (tmp_path / "bytes.png").exists() and (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_the_three_hospitals(tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    (tmp_path / "study.toml").write_text(blocks("guides/statistics.md", "toml")[0])
    printed = ""
    for line in blocks("guides/statistics.md", "sh")[0].splitlines():
        done = command(*shlex.split(line)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        printed += done.stdout
    (table,) = blocks("guides/statistics.md", "text")
    assert "hazard ratio" in table and table in printed
    assert "Forest plot" in (tmp_path / "study.html").read_text()


def test_the_readmes_commands(tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    lines = "".join(blocks("../README.md", "sh")).splitlines()
    init, run = (shlex.split(line, comments=True)[1:] for line in lines if line[:9] == "decagent ")
    assert command(*init, cwd=tmp_path).returncode == 0
    done = command(*run, "--simulate", cwd=tmp_path)
    assert done.returncode == 0 and "Converged" in done.stdout


@pytest.mark.filterwarnings("error::decagent.ConvergenceWarning")
def test_the_python_page():
    names = {}
    for block in blocks("guides/python.md", "python"):
        exec(block, names)
    assert names["result"].coefficients == pytest.approx([1, -2, 3], abs=0.3)
    assert "cross_val_score" in names


def test_the_extending_page(tmp_path):
    (tmp_path / "model.py").write_text("".join(blocks("guides/extending.md", "python")))
    config = tmp_path / "net.toml"
    config.write_text("".join(blocks("guides/extending.md", "toml")))
    assert tomllib.loads(config.read_text())["problem"]["options"] == {"delta": 0.5}
    assert run_command_line(["check", str(config)]) == 0
    assert decagent.run(config, simulate=True, max_iterations=20_000).converged


def test_the_regularizer_of_the_extending_page(tmp_path):
    (tmp_path / "model.py").write_text("".join(blocks("guides/extending.md", "python")))
    features, target = load_diabetes(return_X_y=True)
    regularizer = f"{tmp_path}/model.py:NonNegative"
    options = {"agents": 3, "algorithm": "auto", "simulate": True}
    result = decagent.run(features, target, regularizer=regularizer, **options)
    reference = LinearRegression(positive=True).fit(features, target)
    assert result.converged and relative_error(result.coefficients, reference.coef_) < 1e-6
