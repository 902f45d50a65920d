import contextlib
import importlib
import os
import time
from pathlib import Path

import click

from agent.errors import InputError
from agent.process.life import interrupt_once
from agent.recovery.shelf import claim_folder
from decagent.commands._options import PATH, say
from decagent.reproductions import PAPERS


@click.command("reproduce")
@click.argument("paper", type=click.Choice(PAPERS))
@click.option("--quick", is_flag=True, help="A smaller version: fewer experiments, looser targets.")
@click.option("--full", is_flag=True, help="gadmm: also Table 1's longest runs (15 min or more).")
@click.option("--processes", is_flag=True, help="Run each agent as its own process.")
@click.option("--data", type=PATH, help="gadmm, d-gadmm: a folder with bodyfat.csv and derm.csv.")
@click.option("--out", type=PATH, help="Folder for the figures [a new one under runs/].")
def command(
    paper: str, quick: bool, full: bool, processes: bool, data: Path | None, out: Path | None
) -> int:
    """Rerun a paper's experiments, and set its claims beside what is measured."""
    from decagent.reproductions.lab import Lab

    interrupt_once()
    experiments = importlib.import_module(f"decagent.reproductions.{paper.replace('-', '_')}")
    if quick and full:
        raise InputError("Give either --quick or --full.")
    if data is not None:
        _require_data(paper, data, getattr(experiments, "DATA_FILES", ()))
    out = out or Path("runs") / f"{time.strftime('%Y%m%d-%H%M%S')}-{paper}-paper-{os.getpid()}"
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(os.close, claim_folder(out, "A reproduction"))
        cleanup.callback((out / "pid").unlink, missing_ok=True)
        findings = experiments.reproduce(Lab(quick, full, processes, data, say))
        click.echo(findings.as_text())
        size = "quick" if quick else "full" if full else "default"
        findings.save(out, {"name": paper, "size": size, "simulated": not processes})
    pictures = ", ".join(f"{figure.name}.png" for figure in findings.figures)
    click.echo(f"\nResults: reproduction.json, {pictures} in {out}")
    return 0


def _require_data(paper: str, folder: Path, names: tuple[str, ...]) -> None:
    if not names:
        raise InputError(f"The experiments of {paper} generate their own data. Leave out --data.")
    for name in names:
        if not (folder / name).is_file():
            raise InputError(f"There is no {folder / name}. --data needs {' and '.join(names)}.")
