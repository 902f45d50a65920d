"""One pass through the product with deprecations as errors. CI repeats it on other versions."""

import warnings

import numpy as np
import pytest

from tests.support import ENVIRONMENT, command, read_result, simulated, solution_of, write_config

KINDS = DeprecationWarning, PendingDeprecationWarning, FutureWarning


@pytest.mark.parametrize("kind", KINDS)
def test_a_deprecation_fails_a_test(kind):
    with pytest.raises(kind):
        warnings.warn("this will go", kind, stacklevel=1)


@pytest.mark.exhaustive
def test_a_run_and_its_report_use_nothing_deprecated(tmp_path):
    strict = {**ENVIRONMENT, "PYTHONWARNINGS": ",".join(f"error::{k.__name__}" for k in KINDS)}
    keys = {"problem.data": "sklearn:diabetes"}
    for arguments in (("run", write_config(tmp_path, keys), "--out", "out"), ("report", "out")):
        done = command(*arguments, cwd=tmp_path, env=strict)
        assert done.returncode == 0, done.stderr
    result = read_result(tmp_path / "out")
    assert result["status"] == "converged"
    assert np.allclose(solution_of(result), solution_of(simulated(keys)))
