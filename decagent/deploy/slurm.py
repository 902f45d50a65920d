"""A batch script: the bootstrap on the job's first node, and one task of `srun` an agent."""

import math
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from coordinator_bootstrap.config import Config
from decagent.deploy.deployment import Deployment, job_name, require_security_decided
from decagent.deploy.rendering import render

_NAME = "decagent.sbatch"


def slurm_deployment(config: Config, config_path: Path, assignments: Sequence[str]) -> Deployment:
    require_security_decided(config)
    runtime = config.runtime
    seconds = config.stop.max_seconds + runtime.join_timeout + 2 * runtime.peer_timeout
    arguments = ["--config", config_path.resolve().name]
    for assignment in assignments:
        arguments += ["--set", assignment]
    text = render(
        _NAME,
        name=job_name(config_path),
        agents=config.network.agents,
        minutes=math.ceil(seconds / 60) if math.isfinite(seconds) else "UNLIMITED",
        folder=shlex.quote(str(config.base)),
        python=shlex.quote(sys.executable),
        arguments=shlex.join(arguments),
        restarts=runtime.restarts,
        # Survivors that carry on without an agent must be left to finish.
        wait=0 if runtime.on_agent_loss == "continue" else math.ceil(2 * runtime.peer_timeout),
    )
    advice = (
        f"Submit it with: sbatch {_NAME}\n"
        f"The results go to runs/slurm-JOB beside {config_path.name}."
    )
    return Deployment(_NAME, text, advice)
