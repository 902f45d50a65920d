"""`decagent --id 7 --config net.toml`: be one agent."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from agent.errors import InputError
from decagent.commands._options import PATH, say, set_option


def agent_options(command: Callable[..., Any]) -> Callable[..., Any]:
    options = [
        click.option("--id", "agent", type=int, help="Be this agent, counted from 0."),
        click.option("--config", "config_path", type=PATH, help="The run's net.toml."),
        click.option("--out", type=PATH, help="Folder for results and state [runs/CONFIG]."),
        click.option("--listen", metavar="ADDR", help="Bind here, as host or host:port."),
        click.option("--advertise", metavar="ADDR", help="Have the neighbours call this address."),
        click.option("--key", "key_file", type=PATH, help="This agent's secret key."),
        click.option("--resume", is_flag=True, help="Carry on an interrupted run."),
        click.option("--quiet", is_flag=True, help="Print nothing but errors."),
        set_option,
    ]
    for option in reversed(options):
        command = option(command)
    return command


def be_agent(
    agent: int | None,
    config_path: Path | None,
    out: Path | None,
    listen: str | None,
    advertise: str | None,
    key_file: Path | None,
    resume: bool,
    quiet: bool,
    assignments: tuple[str, ...],
) -> int:
    from agent.process.life import run_agent
    from agent.transport.address import Address
    from coordinator_bootstrap.config import load_config
    from coordinator_bootstrap.jobs import launch_of
    from coordinator_bootstrap.security import load_keys
    from decagent.progress import Progress
    from decagent.run_folder import record_provenance
    from decagent.summary import summarize

    config_path = config_path or Path("net.toml")
    config = load_config(config_path, assignments)
    agents = config.network.agents
    if agent is None and "DECAGENT_ID" in os.environ:
        agent = click.INT(os.environ["DECAGENT_ID"])
    if agent is None:
        raise InputError("Say which agent this is, with --id or DECAGENT_ID.")
    if not 0 <= agent < agents:
        raise InputError(f"There is no agent {agent}: ids run from 0 to {agents - 1}.")
    here = Address.parse(listen, "--listen") if listen else None
    public = Address.parse(advertise, "--advertise") if advertise else None
    addresses = [address for address in (config.bootstrap, here, public) if address]
    keys = load_keys(config.security, config.base, agents, agent, addresses, key_file)
    out = Path(str(out or Path("runs") / config_path.stem).replace("{id}", str(agent)))

    progress = Progress(config.stop, quiet)
    launch = launch_of(
        config,
        agent,
        out,
        listen=here,
        advertise=public,
        keys=keys,
        resume=resume,
        say=progress.say,
        on_check=progress.show,
    )
    if resume and not (launch.folder / "state" / "assignment").exists():
        raise InputError(f"There is no saved run of agent {agent} in {out} to resume.")
    with progress:
        outcome, result = run_agent(launch)
    if result is not None:
        record_provenance(out, config)
    if outcome.check is None:
        say(f"{'Error: ' * (outcome.status == 'failed')}{outcome.message}")
    elif result is not None and not quiet:
        click.echo(summarize(result, out))
    return outcome.exit_code
