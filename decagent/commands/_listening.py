"""Where the bootstrap and the relay bind."""

import contextlib

from agent.errors import InputError
from agent.transport.address import Address, everywhere
from decagent.commands._options import say


def where_to_bind(address: Address, key: str, guess: bool, secure: bool) -> Address:
    """The `address` that agents call, from the config's `key`, may not be one of this host's.

    With `guess`, a `secure` server then takes it to be forwarded here, as behind NAT.
    """
    if address.hides_behind_loopback():
        return everywhere(address.port)
    if not guess:
        return address
    with contextlib.suppress(OSError):
        if address.resolve().is_ours():
            return address
    foreign = f"{key} is {address}, which is not an address of this host"
    if not secure:  # with no allow-list, a wrong guess would offer the shards on a public network
        raise InputError(f"{foreign}. Correct it, or say where to bind with --listen.")
    say(f"{foreign}. Taking it to be forwarded here.")
    return everywhere(address.port)
