"""The tree on which GADMM's heads and tails alternate (Elgabli et al., 2020, section 5)."""

from collections.abc import Mapping


def nearest_neighbour_tree(costs: Mapping[int, Mapping[int, float]]) -> dict[int, int | None]:
    """Each agent's parent, in the order of attachment. `costs[i][j]` is that of link i–j.

    From agent 0, the newest agent attaches its cheapest unattached neighbour, the lowest id among
    equals. At a dead end the earliest agent that still has such a neighbour goes on.
    """
    cheapest_first = {
        agent: iter(sorted((cost, peer) for peer, cost in links.items()))
        for agent, links in costs.items()
    }
    parents: dict[int, int | None] = {0: None}
    attached = [0]
    for branch_point in attached:
        tip = branch_point
        while True:
            peer = next((peer for _, peer in cheapest_first[tip] if peer not in parents), None)
            if peer is not None:
                parents[peer] = tip
                attached.append(peer)
                tip = peer
            elif tip != branch_point:
                tip = branch_point
            else:
                break
    return parents


def heads_of(parents: Mapping[int, int | None]) -> set[int]:
    """The agents at an even depth. A parent must come before its children."""
    heads: set[int] = set()
    for agent, parent in parents.items():
        if parent not in heads:
            heads.add(agent)
    return heads
