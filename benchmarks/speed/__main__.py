"""python -m benchmarks.speed [CASE]…"""

import compileall
import os
import platform
import time
from pathlib import Path

import click

from benchmarks.speed.cases import CASES, Case, Skipped
from decagent.results.units import bytes_text, seconds_text
from decagent.threads import SINGLE_THREADED

_ROOT = Path(__file__).resolve().parents[2]


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--data", type=Path, default=_ROOT.parent / "shared" / "data", help="Reference data.")
@click.option("--repeats", default=3, help="The pair with the median ratio is shown.")
def main(names: tuple[str, ...], data: Path, repeats: int) -> None:
    os.environ.update(SINGLE_THREADED)
    for package in ("agent", "coordinator_bootstrap", "decagent", "topologies"):
        compileall.compile_dir(_ROOT / package, quiet=1)  # as an installation does
    click.echo(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n"
    )
    click.echo("| Case | decagent | Baseline | Ratio (range) | Target | Stolen |")
    click.echo("| --- " * 6 + "|")
    for name in names or CASES:
        try:
            click.echo(_row(CASES[name], data, repeats))
        except Skipped as reason:
            click.echo(f"| {CASES[name].title} | skipped: {reason} | | | | |")


def _row(case: Case, data: Path, repeats: int) -> str:
    before = _stolen_seconds(), time.monotonic()
    pairs = sorted((case.measure(data) for _ in range(repeats)), key=lambda p: p[0] / p[1])
    stolen = (_stolen_seconds() - before[0]) / (time.monotonic() - before[1])
    ours, theirs = pairs[len(pairs) // 2]
    text = bytes_text if case.unit == "B" else seconds_text
    faster = case.most < 1
    ratios = [b / a if faster else a / b for a, b in pairs]
    ratio = f"{ratios[len(pairs) // 2]:.2f}×{' faster' * faster}"
    target = f"≥ {1 / case.most:g}×" if faster else f"≤ {case.most:g}×"
    return (
        f"| {case.title} | {text(ours)} | {case.scales} {text(theirs)} "
        f"| {ratio} ({min(ratios):.2f} to {max(ratios):.2f}) "
        f"| {target}{', missed' * (ours / theirs > case.most)} | {stolen:.0%} |"
    )


def _stolen_seconds() -> float:
    """Of an average core, by the host of a virtual machine. Agents in step suffer most from it."""
    try:
        ticks = int(Path("/proc/stat").read_text().split()[8])
    except OSError:
        return 0.0
    return ticks / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


if __name__ == "__main__":
    main()
