import contextlib
import os
import time
from pathlib import Path
from typing import get_args

import click

from agent.errors import InputError
from agent.process.life import interrupt_once
from agent.recovery.shelf import claim_folder
from coordinator_bootstrap.config import load_config
from decagent.commands._options import PATH, config_argument, set_option
from decagent.comparison.costs import Measure


@click.command("compare")
@config_argument
@click.option(
    "--algorithms",
    required=True,
    metavar="A,B,…",
    help='The methods, each perhaps with its own settings: "extra,w-admm(walk=cycle,beta=3)".',
)
@click.option(
    "--by",
    type=click.Choice(get_args(Measure)),
    default="bytes",
    help="The cost to rank and tune by [bytes].",
)
@click.option("--tune", is_flag=True, help="First search each method's settings in the simulator.")
@click.option("--trials", type=click.IntRange(min=1), help="--tune: trials for each method [16].")
@click.option("--trial-seconds", type=float, help="--tune: the longest that a trial may take [10].")
@click.option("--simulate", is_flag=True, help="Run the same code in one process, without sockets.")
@click.option("--out", type=PATH, help="Folder for the results [a new one under runs/].")
@set_option
def command(
    config_path: Path,
    algorithms: str,
    by: Measure,
    tune: bool,
    trials: int | None,
    trial_seconds: float | None,
    simulate: bool,
    out: Path | None,
    assignments: tuple[str, ...],
) -> int:
    """Run several methods on one problem, and rank them."""
    from coordinator_bootstrap.plan import make_plan
    from decagent.comparison.contest import Rules, run_entries
    from decagent.comparison.entries import parse_entries
    from decagent.comparison.ranking import Ranking
    from decagent.comparison.tuning import Effort

    interrupt_once()
    config = load_config(config_path, assignments)
    entries = parse_entries(algorithms, config)
    if not tune and (trials, trial_seconds) != (None, None):
        raise InputError("--trials and --trial-seconds limit the search of --tune. Add --tune.")
    if trial_seconds is not None and not trial_seconds > 0:
        raise InputError(f"--trial-seconds must be above 0, not {trial_seconds:g}.")
    if tune and not config.stop.tolerance:
        raise InputError("--tune looks for the cheapest way to stop.tolerance. Set it above 0.")
    effort = Effort(trials or Effort.trials, trial_seconds or Effort.trial_seconds)
    rules = Rules(simulate, by, effort if tune else None)
    plan = make_plan(config.changed({"algorithm": {"name": "auto"}}))

    out = out or Path("runs") / f"{time.strftime('%Y%m%d-%H%M%S')}-compare-{os.getpid()}"
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(os.close, claim_folder(out, "A comparison"))
        cleanup.callback((out / "pid").unlink, missing_ok=True)
        rows = list(run_entries(plan, entries, rules, out))
        if all(row.status == "refused" for row in rows):
            raise InputError("\n".join(dict.fromkeys(row.message for row in rows)))
        ranking = Ranking(config, rules, rows)
        click.echo(ranking.as_text())
        ranking.save(out)
    click.echo(f"\nResults: comparison.json, comparison.csv and comparison.png in {out}")
    return ranking.exit_code
