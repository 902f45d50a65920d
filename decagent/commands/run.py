import asyncio
import time
from pathlib import Path

import click

from agent.errors import InputError
from agent.process.life import interrupt_once
from coordinator_bootstrap.config import load_config
from decagent.commands._options import PATH, config_argument, say, set_option
from decagent.progress import Progress
from decagent.run_folder import latest_resumable, new_run_folder
from decagent.summary import summarize


@click.command("run")
@config_argument
@click.option("--out", type=PATH, help="Folder for the results [a new one under runs/].")
@set_option
@click.option("--simulate", is_flag=True, help="Run the same code in one process, without sockets.")
@click.option("--resume", is_flag=True, help="Carry on the interrupted run in --out, or the last.")
@click.option("--quiet", is_flag=True, help="Print nothing but errors.")
def command(
    config_path: Path,
    out: Path | None,
    assignments: tuple[str, ...],
    simulate: bool,
    resume: bool,
    quiet: bool,
) -> int:
    """Run every agent on this machine, each as its own process."""
    started = time.monotonic()
    interrupt_once()
    config = load_config(config_path, assignments)
    if resume and simulate:
        raise InputError("A simulated run saves no state, so it cannot be resumed.")
    out = out or (latest_resumable() if resume else new_run_folder(config))
    with Progress(config.stop, quiet) as progress:
        if simulate:
            from coordinator_bootstrap.plan import make_plan
            from decagent.simulator.simulation import simulate as run_simulated

            run = run_simulated(make_plan(config), out, progress.show, started)
        else:
            from decagent.launcher.local import Listener, run_locally

            listener = Listener(progress.say, progress.show)
            run = asyncio.run(run_locally(config, out, listener, resume=resume, started=started))
    result = run.result
    if result["status"] in ("failed", "interrupted"):
        say(f"{'Error: ' * (result['status'] == 'failed')}{result['message']}")
        say(f"The best estimate and the measurements so far are in {out / 'result.json'}.")
    elif not quiet:
        click.echo(summarize(result, out))
    elif result["exit_code"]:
        say(result["message"])
    return int(result["exit_code"])
