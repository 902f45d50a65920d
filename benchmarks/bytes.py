"""python -m benchmarks.bytes [FOLDER]: automatic settings and methods against hand-tuned ones."""

import importlib.util
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from agent.arrays import Vector
from benchmarks import reference_runs as runs
from benchmarks.markdown import echo_table
from benchmarks.reference_runs import PLAIN, PROBLEMS, Keys, Spent, method

# The best of a grid search on each plain problem: its method, fixed settings, and tuned setting.
TUNED: list[tuple[str, str, Keys, Keys]] = [
    ("sensing", "wpg", {}, {"step": 0.24}),
    ("sensing", "iag", {}, {"step": 0.0043}),
    ("sensing", "w-admm", {"walk": "cycle"}, {"beta": 15}),
    ("sensing", "w-admm", {"walk": "random"}, {"beta": 11}),
    ("sensing", "d-admm", {}, {"rho": 0.51}),
    ("sensing", "exact-diffusion", {}, {"step": 0.055}),
    ("sensing", "nids", {}, {"step": 0.055}),
    ("sensing", "extra", {}, {"step": 0.03}),
    ("sensing", "diging", {}, {"step": 0.014}),
    ("bodyfat", "w-admm", {"walk": "cycle"}, {"beta": 2.3}),
    ("bodyfat", "gadmm", {}, {"rho": 5.3}),
    ("bodyfat", "d-admm", {}, {"rho": 1.1}),
    ("derm", "w-admm", {"walk": "cycle"}, {"beta": 0.13}),
]
HEADINGS = {
    "settings": ["Problem", "Method", "Tuned", "Iterations", "Auto", "Iterations", "Ratio"],
    "bytes": [
        *("Problem", "Auto picks", "Bytes", "Simulated", "Distance", "Baseline"),
        *("Its run", "Ratio", "Its least", "Ratio"),
    ],
    "time": ["Problem", "Auto picks", "Seconds", "Quickest other", "Seconds", "Ratio"],
}
RIVALS = ("newton-walk", "quasi-newton-walk", "d-admm", "gadmm", "nids", "w-admm")


def settings_rows(name: str, folder: Path) -> Iterator[list[str]]:
    problem = PROBLEMS[name] | PLAIN
    rows = [row[1:] for row in TUNED if row[0] == name]
    solution = runs.optimum(problem, folder)[0] if rows else np.empty(0)
    for algorithm, fixed, tuned in rows:
        by_hand, auto = (
            runs.first_within(problem | method(algorithm, **fixed, **given), folder, solution)
            for given in (tuned, {})
        )
        assert by_hand and auto, f"{algorithm} did not reach the solution of {name}"
        yield [
            name,
            " ".join([algorithm, *fixed.values()]),
            *(_setting(tuned, by_hand), f"{by_hand.iterations:,}"),
            *(_setting(tuned, auto), f"{auto.iterations:,}"),
            f"{auto.iterations / by_hand.iterations:.2f}",
        ]


def bytes_rows(name: str, folder: Path) -> Iterator[list[str]]:
    for form, keys in (("plain", PLAIN), ("default", {})):
        problem = PROBLEMS[name] | keys
        inside, solution = runs.optimum(problem, folder)
        result = runs.on_processes(problem | method("auto"), folder)
        sent = runs.wire_bytes(result)
        distance = np.linalg.norm(runs.solution_of(result) - solution) / np.linalg.norm(solution)
        row = [f"{name}, {form}", result["algorithm"], f"{sent:,}"]
        row += [f"{runs.wire_bytes(runs.simulated(problem | method('auto'), folder)):,}"]
        row += [f"{distance:.0e}"]
        # Each problem's first row in TUNED is its most frugal paper method.
        frugal = next((row[1:] for row in TUNED if row[0] == name), None)
        if frugal is None:
            yield [*row, "none", "", "", "", ""]
            continue
        algorithm, fixed, tuned = frugal
        least = _retune(problem | method(algorithm, **fixed), tuned, folder, inside)
        baseline = problem | method(algorithm, **least.settings)
        whole = runs.wire_bytes(runs.on_processes(baseline, folder))
        row += [f"{algorithm}, {_setting(tuned, least)}", f"{whole:,}", f"{whole / sent:.1f}"]
        yield [*row, f"{least.algorithm_bytes:,}", f"{least.algorithm_bytes / sent:.1f}"]


def time_rows(name: str, folder: Path) -> Iterator[list[str]]:
    problem = PROBLEMS[name] | {"emulation.preset": "wan", "stop.max_iterations": 5000}
    auto = runs.simulated(problem | method("auto", goal="time"), folder)
    assert auto["status"] == "converged", auto["message"]
    rivals = (rival for rival in RIVALS if rival != auto["algorithm"])
    others = (runs.simulated(problem | method(rival), folder) for rival in rivals)
    best = min((result for result in others if result["status"] == "converged"), key=_seconds)
    yield [
        *(name, auto["algorithm"], f"{_seconds(auto):.3g}"),
        *(best["algorithm"], f"{_seconds(best):.3g}", f"{_seconds(auto) / _seconds(best):.2f}"),
    ]


def _seconds(result: Keys) -> float:
    return float(result["seconds"]["solve"])


def _retune(keys: Keys, tuned: Keys, folder: Path, solution: Vector) -> Spent:
    """From the automatic setting, step along a grid while that helps. Then try the known one."""
    ((key, by_hand),) = tuned.items()

    def better(value: float, than: Spent) -> Spent | None:
        given = {f"algorithm.{key}": value}
        return runs.first_within(keys | given, folder, solution, most=than.iterations - 1)

    auto = runs.first_within(keys, folder, solution)
    assert auto is not None
    best = better(auto.settings[key], auto._replace(iterations=10 * auto.iterations)) or auto
    for factor in (1 / 1.25, 1.25):
        while found := better(factor * best.settings[key], best):
            best = found
    return better(by_hand, best) or best


def _setting(tuned: Keys, spent: Spent) -> str:
    return ", ".join(f"{key} {spent.settings[key]:.3g}" for key in tuned)


def _lacking(name: str, folder: Path) -> str | None:
    files = [PROBLEMS[name].get(key, "") for key in ("problem.data", "network.edges")]
    if files[0].startswith("sklearn:"):
        return None if importlib.util.find_spec("sklearn") else "scikit-learn is not installed"
    missing = [file for file in files if file and not (folder / file).is_file()]
    return f"{missing[0]} is not in {folder}" if missing else None


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(path_type=Path), default="../shared/data")
@click.option("--only", type=click.Choice(list(HEADINGS)), help="Just this table.")
@click.option("--problem", type=click.Choice(list(PROBLEMS)), multiple=True, help="Just these.")
def main(folder: Path, only: str | None, problem: tuple[str, ...]) -> None:
    reasons = {name: _lacking(name, folder) for name in problem or PROBLEMS}
    for table, rows_of in zip(HEADINGS, (settings_rows, bytes_rows, time_rows), strict=True):
        if only not in (None, table):
            continue
        names = (name for name, reason in reasons.items() if not reason)
        rows = (row for name in names for row in rows_of(name, folder.resolve()))
        echo_table(HEADINGS[table], rows)
        click.echo()
    for name, reason in reasons.items():
        if reason:
            click.echo(f"Skipped {name}: {reason}.")


if __name__ == "__main__":
    main()
