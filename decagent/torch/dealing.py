"""Divides a data set among agents, in the same way on every host."""

from typing import Any

import numpy as np

from agent.errors import InputError

_MOST_DRAWS = 100


def deal(labels: Any, agents: int, *, skew: float | None = None, seed: int = 0) -> list[list[int]]:
    """The indices of each agent's examples. Every example goes to exactly one agent.

    Args:
        labels: One label for each example. An even deal also takes just their number.
        agents: How many agents there are.
        skew: None deals evenly at random. Otherwise each label's examples are divided in shares
            from a Dirichlet distribution with this α: 0.1 is severe, and 100 nearly even.
        seed: Of the draws. It must be the same on every agent.
    """
    is_count = isinstance(labels, int | np.integer)
    count, random = labels if is_count else len(labels), np.random.default_rng(seed)
    if not 1 <= agents <= count:
        raise InputError(f"Cannot deal {count} examples to {agents} agents.")
    if skew is None:
        return [part.tolist() for part in np.array_split(random.permutation(count), agents)]
    labels = np.asarray(labels.cpu() if hasattr(labels, "cpu") else labels)
    if labels.ndim != 1 or not 0 < skew < np.inf:
        raise InputError("A skewed deal needs one label for each example, and a skew above 0.")
    codes = np.unique(labels, return_inverse=True)[1]
    groups = [random.permutation(np.flatnonzero(codes == code)) for code in range(codes.max() + 1)]
    for _ in range(_MOST_DRAWS):
        hands: list[list[int]] = [[] for _ in range(agents)]
        for group in groups:
            cuts = np.rint(np.cumsum(random.dirichlet([skew] * agents))[:-1] * len(group))
            for hand, part in zip(hands, np.split(group, cuts.astype(int)), strict=True):
                hand += part.tolist()
        if all(hands):
            return [random.permutation(hand).tolist() for hand in hands]
    raise InputError(f"With skew = {skew:g}, some agent gets no example. Raise it.")
