"""What the Compose services run, as plain processes on loopback with a folder for the volume."""

import subprocess
import sys

import pytest

from coordinator_bootstrap.config import load_config
from decagent.deploy.container.prepare import prepare
from decagent.deploy.container.volume import Volume
from tests.support import ENVIRONMENT, finish, free_port, read_result, write_config

# The services' names exist only on Compose's network.
SERVICE = """
import sys
from pathlib import Path
from decagent.deploy.container import __main__, members, volume
run = members.run_command_line
def on_loopback(words):
    return run(["127.0.0.1" if word.startswith("agent-") else word for word in words])
members.run_command_line = on_loopback
sys.exit(__main__.main(sys.argv[1:], volume.Volume(Path("volume").resolve()), Path.cwd()))
"""


@pytest.fixture
def service(tmp_path):
    started = []

    def start(*arguments):
        program = [sys.executable, "-P", "-c", SERVICE, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(program, cwd=tmp_path, env=ENVIRONMENT, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_only_the_summary_reports_a_run_that_did_not_converge(tmp_path, monkeypatch, service):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.csv").write_text("a,y\n1,2\n2,3\n4,4\n5,7\n")
    keys = {"network.agents": 2, "problem.data": "rows.csv", "stop.max_iterations": 2}
    write_config(tmp_path, keys)
    volume = Volume(tmp_path / "volume")
    volume.root.mkdir()
    prepare(volume, 3, {"DECAGENT_CONFIG": "net.toml"})
    text = volume.config_path.read_text().replace("bootstrap:5550", f"127.0.0.1:{free_port()}")
    volume.config_path.write_text(text.replace("observer =", "# observer ="))

    summary = service("summary")
    members = [service("bootstrap"), *(service("agent", agent) for agent in range(3))]
    assert [(done.returncode, done.stdout) for done in map(finish, members)] == [(0, "")] * 4
    done = finish(summary)
    assert done.returncode == 3 and done.stdout.count("Budget") == 1, done
    assert len(read_result(tmp_path / "results")["agents"]) == 2
    assert load_config(tmp_path / "results/repeat.toml").problem.data == "../rows.csv"
    assert finish(service("agent", 1)).returncode == 0  # started again, it has nothing to do
