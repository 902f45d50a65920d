"""How agents come to hold the same model at the start, whenever one of them is killed."""

import itertools
from collections.abc import Sequence
from typing import Any

from agent.errors import InputError
from agent.exchange import Exchange
from agent.recovery.store import StateStore
from decagent.torch.collectives import common_digests, copy_from_root
from decagent.torch.links import Links
from decagent.torch.model import ModelView
from decagent.torch.saving import from_plain, to_plain

START = "start"


def require_same(links: Links, own: Sequence[str], what: str) -> Exchange[None]:
    """Raise an InputError that begins with `what`, unless all agents have the lines `own`."""
    first = yield from links.spread(own)
    for theirs, ours in itertools.zip_longest(first, own, fillvalue="nothing"):
        if theirs != ours:
            me, root = links.name(links.place.id), links.name(0)
            raise InputError(f"{what}: agent {me} has {ours}, where agent {root} has {theirs}.")


def share_start(
    links: Links, model: ModelView, store: StateStore, tag: int
) -> Exchange[dict[str, bytes]]:
    """Give every agent the tensors of agent 0. Blocks that are equal already do not travel.

    Agent 0 first saves in `store`, under the run's `tag`, what it will send: if it is restarted,
    its script may draw other weights. Returns the digests of the frozen blocks that were equal.
    """
    yield from require_same(links, model.description(), "The agents' models differ")
    blocks = [*model.parameters, *model.frozen, *model.buffers()]
    own: list[bytes | None] = [block.digest() for block in blocks]
    digests: Any = yield from links.reduce(own, common_digests)
    if links.parent is None and links.children:
        saved = store.get(START)
        if saved and saved[0] == tag:
            digests = saved[1]
            for block in blocks:
                if block.key in saved[2]:
                    block.write(from_plain(saved[2][block.key]))
        else:
            pairs = zip(blocks, digests, strict=True)
            sent = {block.key: to_plain(block.copy()) for block, same in pairs if not same}
            store.put(START, (tag, digests, sent))
    digests = yield from links.spread(digests)
    equal = {block.key: same for block, same in zip(blocks, digests, strict=True) if same}
    if any(equal.get(block.key, mine) != mine for block, mine in zip(blocks, own, strict=True)):
        raise changed_since(links)
    yield from copy_from_root(links, [block for block in blocks if block.key not in equal])
    return {block.key: equal[block.key] for block in model.frozen if block.key in equal}


def changed_since(links: Links) -> InputError:
    """The error for a script that has made another model than before its restart."""
    return InputError(
        f"Agent {links.name(links.place.id)} was restarted, and its script has not made the same "
        "model as before. Undo any change to the script, and seed the weights that are frozen."
    )
