"""The last service: waits for the agents, then gives the host one summary and the results."""

import os
import time
from pathlib import Path

import click

from agent.measurements.record import Json
from agent.process.life import interrupt_once
from coordinator_bootstrap.config import Config
from decagent.deploy.container.members import BOOTSTRAP
from decagent.deploy.container.volume import PREPARE, SUMMARY, Volume, agent_service
from decagent.launcher.merging import result_of
from decagent.run_folder import Run, clear_earlier_run, read_records, save_run, write_records
from decagent.summary import summarize

RESULTS = Path("results")
# Within the Compose file's stop_grace_period.
_AFTER_INTERRUPT = 45.0
_RESTART_SECONDS = 5.0


def be_summary(volume: Volume, host_folder: Path) -> int:
    """Returns the run's exit code."""
    started = time.monotonic()
    _become_owner_of(host_folder)
    volume.be_present(SUMMARY)
    if refusal := volume.ending(PREPARE):
        click.echo(refusal.message, err=True)
        return refusal.exit_code
    config = volume.config()
    services = [agent_service(agent) for agent in range(config.network.agents)]
    os.chdir(host_folder)
    RESULTS.mkdir(exist_ok=True)
    clear_earlier_run(RESULTS)
    interrupt_once()
    try:
        _wait_for_the_end(volume, config, services)
    except KeyboardInterrupt:
        deadline = time.monotonic() + _AFTER_INTERRUPT
        while any(map(volume.is_present, services)) and time.monotonic() < deadline:
            time.sleep(0.1)
        if not read_records(volume.out):
            return 130
    if not (records := read_records(volume.out)):
        return _explain_no_run(volume, services)
    result = result_of(config, records, time.monotonic() - started)
    write_records(RESULTS, records)
    save_run(RESULTS, volume.original_config(), Run(result, records))
    _print(result)
    return int(result["exit_code"])


def _become_owner_of(folder: Path) -> None:
    owner = folder.stat()
    if os.geteuid() == 0:
        os.setgroups([])
        os.setgid(owner.st_gid)
        os.setuid(owner.st_uid)


def _wait_for_the_end(volume: Volume, config: Config, services: list[str]) -> None:
    """Until every agent has ended, or those that have not are gone and do not come back."""
    last_seen, patience = time.monotonic(), config.runtime.join_timeout
    while unfinished := [service for service in services if not volume.ending(service)]:
        if any(map(volume.is_present, unfinished)):
            last_seen, patience = time.monotonic(), config.runtime.peer_timeout
        if len(unfinished) < len(services):
            patience = _RESTART_SECONDS
        if time.monotonic() - last_seen > patience:
            return
        time.sleep(0.25)


def _explain_no_run(volume: Volume, services: list[str]) -> int:
    for service in (BOOTSTRAP, *services):
        if (ending := volume.ending(service)) and ending.exit_code:
            click.echo(ending.message, err=True)
            return ending.exit_code
    click.echo("Error: The agents were all killed.", err=True)
    return 1


def _print(result: Json) -> None:
    if result["status"] == "interrupted":
        click.echo("Interrupted. Carry on with: DECAGENT_RESUME=1 docker compose up", err=True)
    elif result["status"] == "failed":
        click.echo(f"Error: {result['message']}", err=True)
    else:
        click.echo(summarize(result, RESULTS))
        return
    click.echo(f"The best estimate so far is in {RESULTS / 'result.json'}.", err=True)
