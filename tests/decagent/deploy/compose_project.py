"""A Compose project with a name, an image and a port of its own, as a user would drive it."""

import json
import os
import shutil
import subprocess
import time
import urllib.request

import pytest

from tests.decagent.deploy.base_image import TOOLS, docker
from tests.support import free_port, wait_until

PATIENCE = 900
OWNER = 4321 if os.geteuid() == 0 else os.geteuid()


def find_compose(version):
    """The command for `version`, which is "current" or "1.29"."""
    for program in (
        [TOOLS / "compose/bin/docker-compose"],
        ["docker", "compose"],
        ["docker-compose"],
    ):
        if shutil.which(program[0]):
            done = subprocess.run([*program, "version", "--short"], capture_output=True, text=True)
            found = done.stdout.strip().removeprefix("v")
            is_wanted = found.startswith("1.29") if version == "1.29" else found[:2] != "1."
            if done.returncode == 0 and is_wanted:
                return program
    how = (
        "install Debian's docker-compose" if version == "1.29" else "run .ci/install-orchestrators"
    )
    pytest.skip(f"Compose ({version}) is missing: {how}")


class Project:
    def __init__(self, folder, base, program):
        self.folder, self.name = folder, f"decagenttest{os.urandom(4).hex()}"
        self.program, self.results = program, folder / "results"
        self.port, self.log = free_port(), folder.parent / "up.log"
        self.environment = {
            **os.environ,
            "COMPOSE_PROJECT_NAME": self.name,
            "COMPOSE_HTTP_TIMEOUT": str(PATIENCE),
            "DECAGENT_BASE": base,
            "DECAGENT_IMAGE": f"{self.name}:test",
            "DECAGENT_PAGE_PORT": str(self.port),
            "PYTHONUNBUFFERED": "1",  # version 1 is a Python program, and its log is read live
        }
        self.environment.pop("PYTHONPATH", None)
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
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def printed(self):
        """What the services have printed so far, without Compose's own lines."""
        text = self.log.read_text()
        assert "Traceback" not in text, text
        return [line.partition("| ")[2] for line in text.splitlines() if "| " in line]

    def finish(self):
        """What the services printed. `up` must exit by itself."""
        self.process.wait(PATIENCE)
        return self.printed()

    def up(self, **variables):
        self.start(**variables)
        printed = self.finish()
        assert self.process.returncode == 0, self.log.read_text()
        return printed

    def compose(self, *arguments):
        options = {"cwd": self.folder, "env": self.environment, "stdin": subprocess.DEVNULL}
        return subprocess.run(
            [*self.program, *arguments], capture_output=True, timeout=PATIENCE, **options
        )

    def exit_code(self):
        """By the documented command."""
        return self.compose("run", "--rm", "exit-code").returncode

    def container(self, service):
        labels = {"project": self.name, "service": service}
        filters = [f"--filter=label=com.docker.compose.{k}={v}" for k, v in labels.items()]
        return docker("ps", "--all", "--quiet", *filters)

    def inspect(self, service):
        return json.loads(docker("inspect", self.container(service)))[0]

    def wait_for_line(self, start):
        return self._wait(lambda: [line for line in self.printed() if line.startswith(start)])[0]

    def wait_until_iterating(self):
        """As the live page tells it, at the address that was printed."""
        page = self.wait_for_line("Live page: ").split()[-1]
        assert page == f"http://127.0.0.1:{self.port}"
        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def has_begun():
            try:
                with browser.open(f"{page}/state", timeout=30) as state:
                    return json.load(state)["iteration"] > 20
            except OSError:
                return False

        self._wait(has_begun)

    def _wait(self, condition):
        def check():
            assert self.process.poll() is None, self.log.read_text()
            time.sleep(0.25)
            return condition()

        return wait_until(check, PATIENCE)

    def remove(self):
        if self.process and self.process.poll() is None:
            self.process.kill()
            self.process.wait()
        self.compose("down", "--volumes", "--timeout", "0")
        # Its layers stay, so that the next build need not install the requirements again.
        subprocess.run(["docker", "rmi", "--no-prune", f"{self.name}:test"], capture_output=True)
