"""What concerns training, and needs no PyTorch."""

import subprocess
import sys

import pytest
import yaml

from agent.process.telemetry import TELEMETRY_FORMAT, Report
from agent.transport.packing import pack
from decagent.dashboard.state import ObservedState
from tests.decagent.torch.support import write_training_config
from tests.support import ENVIRONMENT

KEYS = {"algorithm.name": "diloco", "runtime.script": "train.py", "security.mode": "off"}


def test_decagent_does_not_load_it():
    code = (
        "import sys, decagent, agent.process.main; decagent.run; sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT).returncode == 0


def test_the_orchestrators_files_carry_the_script(decagent, tmp_path):
    write_training_config(tmp_path, KEYS)
    assert "there is no such file" in decagent("deploy", "slurm").err
    (tmp_path / "train.py").write_text("pass\n")
    for orchestrator in ("compose", "kubernetes", "slurm"):
        assert decagent("deploy", orchestrator).code == 0
    assert "torch" in (tmp_path / "docker-compose.yml").read_text()
    objects = yaml.safe_load_all((tmp_path / "kubernetes.yaml").read_text())
    maps = {o["metadata"]["name"]: o["binaryData"] for o in objects if o["kind"] == "ConfigMap"}
    assert "train.py" in maps["decagent-net-agent"]
    assert "diloco" in decagent("check").out


@pytest.mark.parametrize(
    ("arguments", "keys", "message"),
    [
        (["run"], {}, "decagent launch"),
        (["check"], {"problem.data": "a.csv"}, "takes no [problem]"),
        (["check"], {"stop.tolerance": 0}, "stop.tolerance has no effect"),
        (["check"], {"algorithm.perod": 3}, "period"),
        (["check"], {"network.link_failure": 0.1}, "needs a fixed graph"),
        (["check"], {"emulation.step_seconds": 0.1}, "emulation.step_seconds has no effect"),
        (["launch", "net.toml", "absent.py"], {}, "There is no script"),
    ],
)
def test_bad_input(decagent, tmp_path, arguments, keys, message):
    write_training_config(tmp_path, KEYS | keys)
    done = decagent(*arguments)
    assert done.code == 2 and message in done.err


def test_the_live_page_gets_the_mean_of_what_is_logged():
    state = ObservedState(2)
    for agent, loss in enumerate([1.0, 3.0]):
        report = Report(TELEMETRY_FORMAT, "run", agent, 2, "running", 5, 0.5, 100, None, ())
        state.take(pack(tuple(report._replace(logged=(("loss", loss),)))), 0.0)
    state.note_change()
    assert state.as_json(0.0)["logged"] == {"loss": [[5, 0.5, 200, 2.0]]}
