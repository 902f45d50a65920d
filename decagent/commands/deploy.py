"""`decagent deploy`: write the files for Compose, Kubernetes or Slurm."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from decagent.commands._options import PATH, config_argument, say, set_option

if TYPE_CHECKING:
    from coordinator_bootstrap.plan import Plan
    from decagent.deploy.deployment import Deployment

_package_option = click.option(
    "--package", "packages", multiple=True, metavar="NAME", help="Also install this in the image."
)


@click.group("deploy")
def command() -> None:
    """Write the files that run a config under an orchestrator."""


def _subcommand(function: Callable[..., int]) -> click.Command:
    """Adds the options that all the orchestrators share."""
    for option in (
        click.option("--force", is_flag=True, help="Replace a file that is already there."),
        set_option,
        click.option("--out", type=PATH, default=".", help="Folder to write to [this one]."),
        config_argument,
    ):
        function = option(function)
    return command.command()(function)


@_subcommand
@_package_option
def compose(
    config_path: Path,
    out: Path,
    assignments: tuple[str, ...],
    packages: tuple[str, ...],
    force: bool,
) -> int:
    """Write docker-compose.yml, with one container an agent."""
    from decagent.deploy.compose import compose_deployment

    plan = _plan(config_path, assignments)
    return _write(compose_deployment(plan, config_path, out, assignments, packages), out, force)


@_subcommand
@click.option("--image", help="The image's name, as the nodes will pull it.")
@click.option("--claim", help="A ReadWriteMany volume claim for results, state and large data.")
@_package_option
def kubernetes(
    config_path: Path,
    out: Path,
    assignments: tuple[str, ...],
    image: str | None,
    claim: str | None,
    packages: tuple[str, ...],
    force: bool,
) -> int:
    """Write kubernetes.yaml, with an indexed Job of agents."""
    from decagent.deploy.kubernetes import kubernetes_deployment

    plan = _plan(config_path, assignments)
    return _write(kubernetes_deployment(plan, config_path, image, claim, packages), out, force)


@_subcommand
def slurm(config_path: Path, out: Path, assignments: tuple[str, ...], force: bool) -> int:
    """Write decagent.sbatch, with one task an agent."""
    from decagent.deploy.slurm import slurm_deployment

    config = _plan(config_path, assignments).config
    return _write(slurm_deployment(config, config_path, assignments), out, force)


def _plan(config_path: Path, assignments: tuple[str, ...]) -> "Plan":
    from coordinator_bootstrap.config import load_config
    from coordinator_bootstrap.plan import make_any_plan
    from decagent.launcher.handover import script_of

    config = load_config(config_path, assignments)
    if config.is_training:
        script_of(config)
    return make_any_plan(config)


def _write(deployment: "Deployment", out: Path, force: bool) -> int:
    deployment.write(out, force)
    for warning in deployment.warnings:
        say(f"Warning: {warning}")
    click.echo(f"Wrote {out / deployment.name}. {deployment.advice}")
    return 0
