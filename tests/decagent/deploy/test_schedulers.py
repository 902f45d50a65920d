"""Real schedulers, each in a network namespace of its own."""

import os
import shutil
import signal
import socket

import pytest

from tests.decagent.deploy.support import assert_solved, central_solution
from tests.support import (
    DECAGENT,
    ENVIRONMENT,
    command,
    finish,
    pid_of,
    read_result,
    wait_until,
    write_config,
)
from tests.support.namespaces import private_network

pytestmark = [pytest.mark.system, pytest.mark.timeout(600)]

OPEN_MPI = ["mpiexec.openmpi", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"]
MPICH = ["mpiexec.mpich", "-hosts", "localhost"]

SLURM_CONF = """\
ClusterName=test
SlurmctldHost={name}({address})
AuthType=auth/munge
AuthInfo=socket={root}/munge.socket
SlurmUser=root
StateSaveLocation={root}/state
SlurmdSpoolDir={root}/spool
SlurmctldPidFile={root}/slurmctld.pid
SlurmdPidFile={root}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MessageTimeout=60
SlurmdParameters=config_overrides
NodeName={name} NodeAddr={address} CPUs=4
PartitionName=all Nodes=ALL Default=YES State=UP
"""


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


@pytest.fixture
def host():
    with private_network(1) as network:
        yield network.hosts[0]


@pytest.mark.parametrize("launcher", [OPEN_MPI, MPICH], ids=["open-mpi", "mpich"])
def test_under_mpiexec(host, tmp_path, launcher):
    require(launcher[0])
    config = write_config(tmp_path, {"network.agents": 3})
    bootstrap = host.start("bootstrap", cwd=tmp_path)
    agents = host.spawn(*launcher, "-n", 3, *DECAGENT, "--config", config, cwd=tmp_path)
    done = finish(agents)
    assert done.returncode == finish(bootstrap).returncode == 0, done.stderr
    assert done.stdout.count("Converged") == 1
    assert_solved(read_result(tmp_path / "runs/net"), central_solution(config))


@pytest.fixture
def slurm(host, tmp_path_factory):
    """The environment that reaches a one-node cluster of four CPUs."""
    require("munged", "slurmctld", "slurmd", "sbatch")
    root, name = tmp_path_factory.mktemp("slurm"), socket.gethostname().partition(".")[0]
    (root / "slurm.conf").write_text(SLURM_CONF.format(root=root, name=name, address=host.address))
    # Nothing here uses cgroups, but slurmd would look for them, and the namespace hides them.
    (root / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (root / "munge.key").write_bytes(os.urandom(128))
    (root / "munge.key").chmod(0o600)
    # Debian's way with a machine's own name.
    (root / "hosts").write_text(f"127.0.0.1 localhost\n127.0.1.1 {socket.gethostname()} {name}\n")
    environment = {**ENVIRONMENT, "SLURM_CONF": str(root / "slurm.conf")}
    with (root / "log").open("w") as log:

        def start(*arguments):
            script = 'mount --bind hosts /etc/hosts && exec "$@"'
            options = {"cwd": root, "env": environment, "stdout": log, "stderr": log}
            host.spawn("sh", "-c", script, "sh", *arguments, **options)

        files = [f"--{kind}-file={root}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={root}/munge.socket", *files)
        wait_until((root / "munge.socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        yield environment

    def slurm_says(*arguments):
        return host.run(*arguments, env=environment).strip()

    slurm_says("scancel", "--user=root")
    wait_until(lambda: not slurm_says("squeue", "--noheader"))


def test_the_slurm_script_runs_and_restarts_a_killed_task(host, slurm, tmp_path):
    folder = tmp_path / "a user's work"
    folder.mkdir()
    config = write_config(folder, {"network.agents": 3, "emulation.delay": 0.02})
    assert command("init", "--hosts", cwd=folder).returncode == 0
    assert command("deploy", "slurm", "--set", "problem.l2=2", cwd=folder).returncode == 0
    job = host.spawn("sbatch", "--wait", "decagent.sbatch", cwd=folder, env=slurm)
    out = folder / "runs/slurm-1"

    def has_begun():
        assert job.poll() is None, (job.communicate(), (folder / "slurm-1.out").read_text())
        return (out / "agents/2/state/journal").exists()

    wait_until(has_begun, 300)
    os.kill(pid_of(out, 2), signal.SIGKILL)
    done, log = finish(job), (folder / "slurm-1.out").read_text()
    assert done.returncode == 0, log
    assert log.count("Converged") == 1
    result = read_result(out)
    assert_solved(result, central_solution(config, ["problem.l2=2"]))
    assert result["encrypted"]
    assert [agent["restarts"] for agent in result["agents"]] == [0, 0, 1]


def test_a_slurm_job_that_carries_on_without_an_agent_succeeds(host, slurm, tmp_path):
    keys = {"network.topology": "complete", "emulation.delay": 0.02, "security.mode": "off"}
    keys |= {"runtime.on_agent_loss": "continue", "runtime.restarts": 0, "runtime.peer_timeout": 10}
    write_config(tmp_path, keys)
    assert command("deploy", "slurm", cwd=tmp_path).returncode == 0
    job = host.spawn("sbatch", "--wait", "decagent.sbatch", cwd=tmp_path, env=slurm)
    out = tmp_path / "runs/slurm-1"
    wait_until((out / "agents/2/state/journal").exists, 300)
    os.kill(pid_of(out, 2), signal.SIGKILL)
    done, log = finish(job), (tmp_path / "slurm-1.out").read_text()
    result = read_result(out)
    assert (result["status"], result["missing_agents"]) == ("converged", [2]), log
    assert done.returncode == result["exit_code"] == 0, log
