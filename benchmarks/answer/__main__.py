"""python -m benchmarks.answer [CASE]…"""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click

from benchmarks.answer.cases import CASES
from benchmarks.markdown import echo_table


def _rows(names: tuple[str, ...], data: Path, repeats: int) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as scratch:
        for name in names or CASES:
            case = CASES[name]
            if name == "bodyfat" and not (data / "bodyfat.csv").exists():
                continue
            pairs = [case.measure(Path(scratch), data) for _ in range(repeats)]
            ours, theirs = (
                f"{statistics.median(f):.3g} {case.unit}" for f in zip(*pairs, strict=True)
            )
            ratios = sorted(a / b for a, b in pairs)
            ratio = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
            yield [case.about, ours, f"{case.baseline}, {theirs}", ratio]


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--data", type=Path, default=Path("../shared/data"), help="Holds bodyfat.csv.")
@click.option("--repeats", default=3)
def main(names: tuple[str, ...], data: Path, repeats: int) -> None:
    """Time and bytes from command to answer."""
    echo_table(("Case", "decagent", "Baseline", "Ratio"), _rows(names, data.resolve(), repeats))


if __name__ == "__main__":
    main()
