"""python -m benchmarks.tuning: automatic settings against a search, on generated problems.

The automatic run is the simulator's, with any backing off counted. The search uses the tests'
matrix forms, which give the same iterates many times sooner.
"""

import itertools
import multiprocessing
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from agent.arrays import Matrix, Vector
from agent.comm.placement import Placement
from agent.errors import InputError
from benchmarks import reference_runs
from benchmarks.generated import generate
from benchmarks.reference_runs import ACCURACY, method
from decagent.threads import SINGLE_THREADED
from tests.agent.algorithms import matrix_forms

# The rules were fitted on lower seeds.
_FIRST_SEED = 1000
_MOST_ITERATIONS = 1_000_000
METHODS = {
    "w-admm, cycle": ("beta", method("w-admm", walk="cycle")),
    "w-admm, random": ("beta", method("w-admm", walk="random")),
    "wpg": ("step", method("wpg")),
    "iag": ("step", method("iag")),
    "gadmm": ("rho", method("gadmm")),
    "d-admm": ("rho", method("d-admm")),
    **{
        name: ("step", method(name))
        for name in ("extra", "nids", "exact-diffusion", "diging", "aug-dgm", "push-diging")
    },
}


class Trial(NamedTuple):
    label: str
    ratio: float
    about: str


def trial(label: str, seed: int) -> Trial | None:
    """None where the method does not suit the network. Every fourth one has one-way links."""
    setting, chosen = METHODS[label]
    keys, shards, about = generate(seed, directed=seed % 4 == 0)
    name = chosen["algorithm.name"]
    try:
        plan = reference_runs.plan_of(keys | chosen, Path(), shards)
    except InputError:
        assert keys["network.directed"]
        return None
    places = plan.network.placements
    hessians = np.array([shard.features.T @ shard.features for shard in shards])
    pulls = np.array([shard.features.T @ shard.target for shard in shards])
    problem = matrix_forms.Problem(hessians, pulls, _weights(places))
    solution = np.linalg.solve(hessians.sum(axis=0), pulls.sum(axis=0))
    auto = reference_runs.first_within(keys | chosen, Path(), solution, _MOST_ITERATIONS, shards)
    if auto is None:
        return Trial(label, np.inf, about)

    def iterates(value: float) -> Iterator[Any]:
        if name == "gadmm":
            return _gadmm(problem, value, places)
        form = getattr(matrix_forms, name.replace("-", "_"))
        return form(problem, value, auto.holders) if auto.holders else form(problem, value)

    best = _search(iterates, solution, auto.settings[setting], auto.iterations)
    return Trial(label, auto.iterations / best, about)


def _search(
    iterates: Callable[[float], Iterator[Any]], solution: Vector, start: float, best: int
) -> int:
    """The fewest iterations on a grid of factors √2, out to 4 times either side of the best yet."""
    radius = (ACCURACY * np.linalg.norm(solution)) ** 2
    centre, tried = 0, set()
    while untried := {centre + offset for offset in range(-4, 5)} - tried:
        tried.add(power := min(untried, key=lambda p: abs(p - centre)))
        for iteration, x in enumerate(itertools.islice(iterates(start * 2 ** (power / 2)), best)):
            error = np.square(x - solution).sum(axis=-1).max()
            if error <= radius:
                centre, best = power, iteration + 1
            if not radius < error < 1e40 * radius:
                break
    return best


def _weights(places: tuple[Placement, ...]) -> Matrix:
    matrix = np.zeros((len(places), len(places)))
    for place in places:
        row = place.weights[0]
        matrix[place.id, [place.id, *row.sources]] = [row.own, *row.of_sources]
    return matrix


def _gadmm(problem: matrix_forms.Problem, rho: float, places: tuple[Placement, ...]) -> Any:
    """On the run's own tree, where the tests' form takes only a chain."""
    links = np.zeros_like(problem.W)
    for place in places:
        links[place.id, list(place.group_neighbours)] = 1
    degrees, heads = links.sum(axis=1), np.array([place.group_head for place in places])
    inverses = np.linalg.inv(problem.H + rho * degrees[:, None, None] * np.eye(problem.d))
    x, dual = problem.zeros, problem.zeros
    while True:
        for group in (heads, ~heads):
            solved = np.einsum("ijk,ik->ij", inverses, problem.c + rho * links @ x - dual)
            x = np.where(group[:, None], solved, x)
        dual = dual + rho * (degrees[:, None] * x - links @ x)
        yield x


def _trial(arguments: tuple[str, int]) -> Trial | None:
    return trial(*arguments)


@click.command()
@click.argument("labels", nargs=-1, type=click.Choice(list(METHODS)))
@click.option("--problems", default=24, help="How many to generate.")
def main(labels: tuple[str, ...], problems: int) -> None:
    os.environ.update(SINGLE_THREADED)
    click.echo(
        "| Method | Problems | Median | Worst | Above 3× | The worst |\n" + "| --- " * 6 + "|"
    )
    with multiprocessing.get_context("spawn").Pool() as pool:
        seeds = range(_FIRST_SEED, _FIRST_SEED + problems)
        results = pool.imap(_trial, itertools.product(labels or METHODS, seeds))
        for label, group in itertools.groupby(filter(None, results), key=lambda t: t.label):
            trials = sorted(group, key=lambda t: t.ratio)
            ratios = np.array([each.ratio for each in trials])
            click.echo(
                f"| {label} | {len(trials)} | {np.median(ratios):.2f} | {ratios[-1]:.2f} "
                f"| {(ratios > 3).sum()} | {trials[-1].about} |"
            )


if __name__ == "__main__":
    main()
