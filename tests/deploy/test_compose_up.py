"""The real Dockerfile and Compose files, on a base image that is made here."""

import json
import os
import shutil
import signal
import subprocess
import time
import urllib.request

import pytest

from tests.deploy.base_image import base_image, docker
from tests.deploy.support import assert_solved, central_solution
from tests.support import ROOT, command, free_port, read_result, wait_until, write_config

pytestmark = [pytest.mark.system, pytest.mark.timeout(1800)]

CHECKOUT = ["Dockerfile", ".dockerignore", "docker-compose.yml", "examples"]
PACKAGES = ["agent", "coordinator_bootstrap", "decagent", "topologies"]
PATIENCE = 900
OWNER = 4321 if os.geteuid() == 0 else os.geteuid()
# Slow links keep a run going for long enough to be disturbed on any machine.
SLOW = "emulation.delay=0.01"


class Project:
    def __init__(self, folder, base):
        self.folder, self.name = folder, f"decagenttest{os.urandom(4).hex()}"
        self.port, self.log = free_port(), folder.parent / "up.log"
        has_v2 = subprocess.run(["docker", "compose", "version"], capture_output=True)
        self.program = ["docker", "compose"] if has_v2.returncode == 0 else ["docker-compose"]
        self.environment = {
            **os.environ,
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_HTTP_TIMEOUT": str(PATIENCE),
            "DECAGENT_BASE": base,
            "DECAGENT_IMAGE": f"{self.name}:test",
            "DECAGENT_PAGE_PORT": str(self.port),
        }
        self.process = None

    def hand_to_a_user(self):
        """One whose files nobody else may read."""
        for path in [self.folder, *self.folder.rglob("*")]:
            path.chmod(0o700 if path.is_dir() else 0o600)
            os.chown(path, OWNER, -1)

    def start(self, **variables):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*self.program, "--ansi", "never", "up"],
                cwd=self.folder,
                env=self.environment | variables,
                stdout=log,
                stderr=log,
            )

    def finish(self):
        """What the services printed. `up` must exit by itself."""
        self.process.wait(PATIENCE)
        text = self.log.read_text()
        assert "Traceback" not in text, text
        return [line.partition("| ")[2] for line in text.splitlines() if "| " in line]

    def up(self, **variables):
        self.start(**variables)
        printed = self.finish()
        assert self.process.returncode == 0, self.log.read_text()
        return printed

    def container(self, service):
        labels = {"project": self.name, "service": service}
        filters = [f"--filter=label=com.docker.compose.{k}={v}" for k, v in labels.items()]
        return docker("ps", "--all", "--quiet", *filters)

    def inspect(self, service):
        return json.loads(docker("inspect", self.container(service)))[0]

    def wait_until_iterating(self):
        """As the live page tells it."""
        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def has_begun():
            assert self.process.poll() is None, self.log.read_text()
            time.sleep(0.5)
            try:
                with browser.open(f"http://127.0.0.1:{self.port}/state", timeout=30) as page:
                    return json.load(page)["iteration"] > 100
            except OSError:
                return False

        wait_until(has_begun, PATIENCE)

    def remove(self):
        if self.process and self.process.poll() is None:
            self.process.kill()
            self.process.wait()
        down = [*self.program, "down", "--volumes", "--timeout", "0"]
        subprocess.run(down, cwd=self.folder, env=self.environment, capture_output=True)
        # Its layers stay, so that the next build need not install the requirements again.
        subprocess.run(["docker", "rmi", "--no-prune", f"{self.name}:test"], capture_output=True)


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    folder.mkdir()
    project = Project(folder, base_image(tmp_path))
    yield project
    project.remove()


def test_fifty_containers_converge_and_again_with_two_of_them_killed(project):
    for name in CHECKOUT + PACKAGES:
        copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
        copy(ROOT / name, project.folder / name)
    project.hand_to_a_user()
    results, wanted = project.folder / "results", central_solution(ROOT / "examples/compose.toml")

    printed = project.up()
    first = read_result(results)
    assert_solved(first, wanted)
    assert len({agent["host"] for agent in first["agents"]}) == 50
    assert sum(line.startswith("Converged") for line in printed) == 1
    assert len([line for line in printed if "iteration " not in line]) < 60
    assert {path.stat().st_uid for path in [results, *results.rglob("*")]} == {OWNER}
    assert project.inspect("agent-7")["Config"]["User"] == "10001:10001"
    image = project.inspect("agent-7")["Image"]

    project.start(DECAGENT_SET=SLOW)
    project.wait_until_iterating()
    docker("kill", project.container("agent-7"), project.container("observer"))
    crash = "import os; os.kill(int(open('/work/out/agents/8/pid').read()), 9)"
    subprocess.run(["docker", "exec", project.container("agent-8"), "python", "-c", crash])
    docker("start", project.container("agent-7"))
    project.finish()
    second = read_result(results)
    assert second["status"] == "converged" and second["emulated"]
    assert second["coefficients"] == first["coefficients"]
    assert [agent["id"] for agent in second["agents"] if agent["restarts"]] == [7, 8]
    assert project.inspect("agent-8")["RestartCount"] == 1
    assert project.inspect("agent-7")["Image"] == image


def test_a_written_file_reports_each_way_of_ending(project):
    folder = project.folder
    rows = "".join(f"{i % 7},{i % 5},{i % 7 - 2 * (i % 5) + i % 3}\n" for i in range(60))
    (folder / "my rows.csv").write_text("a,b,y\n" + rows)
    config = write_config(folder, {"network.agents": 3, "problem.data": "my rows.csv"})
    assert command("init", "--hosts", cwd=folder).returncode == 0
    assert command("deploy", "compose", cwd=folder).returncode == 0
    project.hand_to_a_user()

    def exit_code():
        return project.inspect("summary")["State"]["ExitCode"]

    printed = project.up(DECAGENT_SET="problem.target=z")
    assert sum("'z'" in line for line in printed) == 1
    assert exit_code() == 2

    project.up(DECAGENT_SET="stop.max_iterations=3")
    assert read_result(folder / "results")["status"] == "budget"
    assert exit_code() == 3
    assert project.inspect("agent-1")["RestartCount"] == 0

    project.start(
        DECAGENT_SET=f"{SLOW} algorithm.name=extra stop.tolerance=0 stop.max_iterations=1500"
    )
    project.wait_until_iterating()
    project.process.send_signal(signal.SIGINT)
    project.finish()
    stopped = read_result(folder / "results")
    assert stopped["status"] == "interrupted"

    project.up(DECAGENT_RESUME="1")
    resumed = read_result(folder / "results")
    assert (resumed["run"], resumed["iterations"]) == (stopped["run"], 1500)
    assert resumed["encrypted"] and resumed["algorithm"] == "extra"
    assert_solved(resumed | {"status": "converged"}, central_solution(config))
    assert exit_code() == 0
    assert command("check", "results/repeat.toml", cwd=folder).returncode == 0
