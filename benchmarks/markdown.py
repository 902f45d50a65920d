"""Tables as the docs hold them."""

from collections.abc import Iterable, Sequence
from itertools import chain

import click


def echo_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Each row is shown as soon as it has been measured."""
    for row in chain([headings, ["---"] * len(headings)], rows):
        click.echo(f"| {' | '.join(row)} |")
