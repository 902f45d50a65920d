"""A stand-in for the official Python image, made from Debian's packages and a folder of wheels."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

TOOLS = Path(os.environ.get("DECAGENT_TOOLS", "/opt/decagent-tools"))
"""Where .ci/install-orchestrators puts its programs."""


def docker(*arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": 600, **options}
    done = subprocess.run(["docker", *map(str, arguments)], **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def requirements():
    return re.search(r'REQUIREMENTS="(.*)"', (ROOT / "Dockerfile").read_text())[1].split()


def base_image(scratch):
    """Its tag. It is kept from one test run to the next, as it takes minutes to make."""
    if not shutil.which("docker") or subprocess.call(["docker", "info"], stdout=subprocess.DEVNULL):
        pytest.skip("Docker is not running")
    recipe = repr(requirements()).encode()
    tag = f"decagent-test-base:{hashlib.sha256(recipe).hexdigest()[:8]}"
    if not docker("images", "--quiet", tag):
        if os.geteuid() != 0 or not shutil.which("debootstrap"):
            pytest.skip("making a base image needs root and debootstrap")
        install_debian(scratch / "root")
        import_image(scratch / "root", tag)
    return tag


def install_debian(root):
    subprocess.run(
        ["debootstrap", "--variant=minbase", "--include=python3,python3-venv", "bookworm", root],
        check=True,
        stdout=subprocess.DEVNULL,
    )


def import_image(root: Path, tag):
    subprocess.run(["chroot", root, "/usr/bin/python3", "-m", "venv", "/opt/python"], check=True)
    download = ["download", "--quiet", "--only-binary=:all:", "--python-version=3.11"]
    subprocess.run(
        [sys.executable, "-m", "pip", *download, "--dest", root / "wheels", *requirements()],
        check=True,
    )
    for unneeded in ("var/cache/apt", "var/lib/apt/lists", "usr/share/doc", "usr/share/locale"):
        shutil.rmtree(root / unneeded)
    settings = "ENV PATH=/opt/python/bin:/usr/bin:/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
    with subprocess.Popen(["tar", "-C", root, "-c", "."], stdout=subprocess.PIPE) as archive:
        docker("import", "--change", settings, "-", tag, stdin=archive.stdout)
    shutil.rmtree(root)
