"""Classes of a script or a notebook, which agents must load without running the rest of it."""

import linecache
import subprocess
import sys
import types

import numpy as np
import pytest

import decagent
from agent.plugins import load_plugin
from decagent.api.classes import Classes
from tests.support import ENVIRONMENT, ROOT

START = "import numpy as np\nfrom decagent import Loss\n"
LOSS = """
class Mine(Loss):
    def value(self, x):
        return {value}
    def gradient(self, x):
        return x
"""


@pytest.fixture
def notebook(monkeypatch):
    """Runs cells as IPython does: in one module without a file, with sources in linecache."""
    module = types.ModuleType("cells")
    monkeypatch.setitem(sys.modules, "cells", module)
    module._ih = []

    def run_cells(*cells):
        for cell in cells:
            module._ih.append(cell)
            name = f"<cell {len(module._ih)}>"
            monkeypatch.setitem(linecache.cache, name, (0, None, cell.splitlines(True), name))
            exec(compile(cell, name, "exec"), vars(module))
        return module

    return run_cells


def copy_of(given, folder):
    before = list(sys.path)
    try:
        return load_plugin(Classes(folder).name_of(given), folder, decagent.Loss)
    finally:
        sys.path[:] = before


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("k = 1\nk = 2.5", "k * x.sum()"),
        ("k = {'a': (1, float('inf')), 'b': [np.float32(0.1)]}", "k['b'][0] / k['a'][0]"),
        ("w = np.linspace(0, 1, 6).reshape(2, 3)", "(w @ x).sum()"),
        ("from scipy.special import expit as squash", "squash(x).sum()"),
        ("import scipy.linalg", "scipy.linalg.norm(x)"),
        ("def f(n): return g(n - 1) if n else 1\ndef g(n): return 2 * f(n)", "f(3)"),
        ("def f(): return 1\ndef f(): return 2\nalias = f", "alias()"),
        ("from typing import NamedTuple\nclass P(NamedTuple):\n a: int = 4", "P().a"),
        ("x = rng = np.random.default_rng()", "sum(rng for rng in x)"),
    ],
)
def test_a_copy_brings_what_the_class_uses_and_runs_nothing_else(
    notebook, tmp_path, capsys, cell, value
):
    cells = notebook(START, f"{cell}\nprint('ran')", LOSS.format(value=value))
    copy, x = copy_of(cells.Mine, tmp_path), np.array([0.1, 0.2, 0.7])
    assert copy is not cells.Mine and capsys.readouterr().out == "ran\n"
    assert copy(None, None).value(x) == cells.Mine(None, None).value(x)


def test_the_very_definition_is_copied_and_not_a_later_one(notebook, tmp_path):
    first = notebook(START, LOSS.format(value=1)).Mine
    cells = notebook(LOSS.format(value=2), "class Child(Mine):\n    quadratic = True")
    assert copy_of(first, tmp_path)(None, None).value(0) == 1
    assert copy_of(cells.Child, tmp_path)(None, None).value(0) == 2


@pytest.mark.parametrize(
    ("cell", "value", "cause"),
    [
        ("rng = np.random.default_rng()", "rng.random()", "the global rng, a Generator"),
        ("big = np.zeros(10**6)", "big[0]", "the global big, a large ndarray"),
        ("f = lambda: 1", "f()", "it uses f"),
        ("Mine.quadratic = True", "1", "no longer what its source code says"),
        ("k = 1\ndef f(k=k): return k\nk = 2", "f()", "no longer what its source code says"),
        ("exec('def f(): return 1')", "f()", "source code of f cannot be found"),
    ],
)
def test_what_cannot_be_copied_is_refused_and_can_be_simulated(notebook, cell, value, cause):
    loss = notebook(START, LOSS.format(value=value), cell).Mine
    with pytest.raises(decagent.InputError, match=f"{cause}.*simulate=True"):
        decagent.run("synthetic:regression", agents=2, objective=loss)
    assert decagent.run("synthetic:regression", agents=2, objective=loss, simulate=True).converged


def python(folder, *arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, timeout=240
    )


def test_a_script_without_a_guard_runs_once(tmp_path):
    """Its method is its own, and its loss is from a package beside it."""
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "__init__.py").write_text("CENTRE = 3.0")
    (tmp_path / "models" / "pull.py").write_text(
        f"from . import CENTRE\n{START}"
        + LOSS.format(value="np.square(x - CENTRE).sum() / 2").replace("rn x\n", "rn x - CENTRE\n")
    )
    (tmp_path / "fit.py").write_text(
        (ROOT / "examples" / "custom_method.py").read_text()
        + "import decagent\nfrom models.pull import Mine\nprint('once', flush=True)\n"
        "r = decagent.run('synthetic:sensing', agents=2, objective=Mine,\n"
        "algorithm=ExactDiffusion)\n"
        "print(r.algorithm, r.status, round(r.intercept, 5))"
    )
    done = python(tmp_path, "fit.py")
    assert (done.stdout, done.stderr) == ("once\nExactDiffusion converged 3.0\n", "")


def test_a_script_that_names_its_own_file_is_told_to_add_a_guard(tmp_path):
    call = "import decagent\ndecagent.run('synthetic:sensing', agents=2, objective='fit.py:Mine')"
    (tmp_path / "fit.py").write_text(START + LOSS.format(value=0) + call)
    assert 'if __name__ == "__main__"' in python(tmp_path, "fit.py").stderr.splitlines()[-1]


def test_a_users_agent_py_is_named_in_one_line(tmp_path):
    (tmp_path / "agent.py").write_text("import decagent")
    last = python(tmp_path, "agent.py").stderr.splitlines()[-1]
    assert "agent.py hides decagent's own package 'agent'. Rename it." in last


def test_importing_the_package_loads_nothing_heavy(tmp_path):
    code = "import sys, decagent; print('numpy' in sys.modules); decagent.Loss, decagent.WalkMethod"
    heavy = "{'networkx', 'scipy', 'matplotlib', 'pandas', 'asyncio'}"
    assert python(tmp_path, "-c", f"{code}; print({heavy} & {{*sys.modules}})").stdout == (
        "False\nset()\n"
    )


def test_every_public_name_is_there():
    assert {name for names in decagent._HOMES.values() for name in names} == (
        set(decagent.__all__) - {"__version__"}
    )
    assert all(getattr(decagent, name) for name in dir(decagent))


class Predicting(decagent.Loss):
    """Its attribute has the name of a hook that losses with unknowns of their own use."""

    def __init__(self, features, target):
        super().__init__(features, target)
        self.parameters = {"weight": 0.5}

    def value(self, x):
        return self.parameters["weight"] * np.square(self.features @ x - self.target).sum()

    def gradient(self, x):
        return (self.features @ x - self.target) @ self.features

    @classmethod
    def prediction_from(cls, scores):
        return scores


def test_a_loss_of_ones_own_may_have_any_attributes_and_predicts():
    rows = np.arange(12.0)[:, None]
    options = {"objective": Predicting, "agents": 2, "algorithm": "auto", "simulate": True}
    result = decagent.run(rows, 2 * rows[:, 0] + 1, **options)
    np.testing.assert_allclose(result.predict([[20.0]]), [41.0], 1e-6)
