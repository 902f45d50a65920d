"""How a starting process comes to be part of a run: from its saved state, or by the bootstrap.

State in the folder may be left from another run. Unless told to resume, an agent asks both sides
at once. A bootstrap that is gathering a new run means that the state is stale; a neighbour that
answers under the old run's tag means that the run is still on.
"""

import contextlib
import dataclasses
import os
import time
from dataclasses import dataclass

from agent.errors import DecagentError, InputError, RunError, name_agents
from agent.job import ASSIGNMENT_CLASSES, Assignment
from agent.problem.shard import Shard
from agent.process import bootstrap_protocol, data_stamp, open_files
from agent.process.bootstrap_client import BootstrapClient, choose_addresses, find_bootstrap
from agent.process.launch import Launch
from agent.process.node import Node
from agent.process.withdrawal import withdraw, withdrawing_on_signals
from agent.recovery import upgrade, warm_start
from agent.recovery.store import FolderStore
from agent.transport.address import OUTBOUND_ONLY, Address
from agent.transport.counters import Tally
from agent.transport.sockets import Sockets

# Agents that were all killed cannot vouch for each other until a new bootstrap has had its chance.
_BOOTSTRAP_GRACE = 10.0
# A direct and a broadcast connection each way, and a ZeroMQ socket.
_FILES_PER_NEIGHBOUR = 5


@dataclass(frozen=True)
class SavedIdentity:
    """Saved before joining, so that a restart is not taken for a second agent with this id."""

    instance: str
    listen: str
    advertised: str
    joined_as: str
    """The address that the bootstrap gave to the neighbours. Empty once they were told another."""
    restarts: int = 0
    bootstrap_traffic: Tally = dataclasses.field(default_factory=Tally)


@dataclass(frozen=True)
class SavedAssignment:
    """What an agent keeps on joining, so that it can rejoin without the bootstrap.

    Args:
        assignment: What the bootstrap gave it.
        fingerprint: Of the config that it joined with.
        data_stamp: Tells whether its data file has changed since.
    """

    assignment: Assignment
    fingerprint: dict[str, str]
    data_stamp: str


_CLASSES = (*ASSIGNMENT_CLASSES, SavedAssignment, SavedIdentity, Tally)


def admit(launch: Launch, store: FolderStore, cleanup: contextlib.ExitStack) -> Node:
    """Rejoin the run saved in `store`, or join a new one, as the agent that `launch` describes.

    `cleanup` is given what must be closed at the end. If the agent's data file is bad, or it is
    interrupted, the bootstrap is told before the error is raised.
    """
    open_files.require(0, f"Agent {launch.id}")
    with withdrawing_on_signals(launch, lambda: _instance(store)):
        return _rejoin_or_join(launch, store, _read_own_shard(launch, store), cleanup)


def _instance(store: FolderStore) -> str:
    with contextlib.suppress(RunError):
        if identity := store.get("seat", _CLASSES):
            return str(identity.instance)
    return ""


def _read_own_shard(launch: Launch, store: FolderStore) -> Shard | None:
    try:
        return launch.read_own_shard() if launch.read_own_shard else None
    except (DecagentError, OSError, MemoryError):
        withdraw(launch, _instance(store), bootstrap_protocol.BAD_DATA)
        raise


def _rejoin_or_join(
    launch: Launch, store: FolderStore, own_shard: Shard | None, cleanup: contextlib.ExitStack
) -> Node:
    if saved := _saved_assignment(launch, store):
        with contextlib.ExitStack() as attempt:
            node = _restore(launch, store, saved, own_shard, attempt)
            if launch.resume or _run_is_still_on(launch, store, node):
                node.supervisor.rejoining = False
                store.discard("stopped")
                cleanup.push(attempt.pop_all())
                return node
    return _join(launch, store, own_shard, cleanup)


def _saved_assignment(launch: Launch, store: FolderStore) -> Assignment | None:
    saved: SavedAssignment | None = store.get("assignment", _CLASSES)
    if saved is None:
        return None
    changes = bootstrap_protocol.differences(
        launch.fingerprint, saved.fingerprint, "in the saved run"
    )
    # A new config is the usual start of a new run. A changed file may be an accident.
    tell = launch.say if changes else launch.warn
    changes = changes or data_stamp.change(saved.data_stamp, launch.data_stamp)
    if not changes:
        if upgrade.is_outdated(store):
            upgraded = upgrade.upgrade(launch, store, saved.assignment)
            saved = dataclasses.replace(saved, assignment=upgraded)
            store.put("assignment", saved)
        return saved.assignment
    if launch.resume:
        raise InputError(f"Cannot resume from {launch.out}: {changes}.")
    tell(
        f"Agent {launch.id} cannot rejoin the run saved in {launch.out}: {changes}. It will wait "
        "for a new run. To rejoin the old one, undo the change and start this agent again."
    )
    return None


def _open_sockets(launch: Launch, cleanup: contextlib.ExitStack) -> Sockets:
    sockets = Sockets(launch.id, launch.keys)
    cleanup.callback(sockets.close, flush_seconds=1.0)
    if launch.relay:
        from agent.process.relay_client import open_tunnel

        sockets.use_tunnel(open_tunnel(launch))
    return sockets


def _build_node(
    launch: Launch,
    store: FolderStore,
    assignment: Assignment,
    own_shard: Shard | None,
    sockets: Sockets,
    cleanup: contextlib.ExitStack,
) -> Node:
    shard = own_shard or assignment.shard
    assert shard is not None
    # Only a warning: connections open on first use, and a walk may use few of them.
    each = _FILES_PER_NEIGHBOUR * (2 if sockets.tunnel else 1)  # the tunnel holds the other ends
    files = each * len(assignment.place.neighbours)
    if warning := open_files.shortage(files, f"Agent {launch.id}"):
        launch.say(warning)
    node = Node(launch, assignment, shard, sockets, store)
    cleanup.callback(node.telemetry.close)
    return node


def _allow_keys(sockets: Sockets, launch: Launch, agents: tuple[int, ...]) -> None:
    if sockets.authenticator and launch.keys:
        sockets.authenticator.allow({agent: launch.keys.agents[agent] for agent in agents})


def _join(
    launch: Launch, store: FolderStore, own_shard: Shard | None, cleanup: contextlib.ExitStack
) -> Node:
    earlier: SavedIdentity | None = store.get("seat", _CLASSES)
    bootstrap, local_host = find_bootstrap(launch)
    sockets = _open_sockets(launch, cleanup)
    # A neighbour may be assigned, and call, before we know who our neighbours are.
    _allow_keys(sockets, launch, tuple(range(len(launch.keys.agents))) if launch.keys else ())
    if launch.outbound_only and sockets.tunnel:
        from agent.process.relay_client import wait_for_relay

        wait_for_relay(launch, sockets.tunnel)
        listen, advertised = OUTBOUND_ONLY, str(OUTBOUND_ONLY)
    else:
        wanted, host = choose_addresses(launch, bootstrap, local_host)
        listen = sockets.listen(wanted, Address.parse(earlier.listen).port if earlier else 0)
        advertised = str(Address(host, (launch.advertise and launch.advertise.port) or listen.port))
    instance = earlier.instance if earlier else os.urandom(8).hex()
    # The bootstrap may already have handed out the address from before a restart.
    identity = SavedIdentity(
        instance, str(listen), advertised, earlier.joined_as if earlier else advertised
    )
    store.put("seat", identity)

    client = BootstrapClient(sockets.context, launch, bootstrap, advertised, instance)
    with contextlib.closing(client):
        assignment = client.join()
        # Only now is an earlier run's state surely of no more use.
        for name in ("assignment", "checkpoint", "journal", "epoch", "stopped", warm_start.NAME):
            store.discard(name)
        store.put("assignment", SavedAssignment(assignment, launch.fingerprint, launch.data_stamp))
        client.confirm(assignment.run)
    store.put("seat", dataclasses.replace(identity, bootstrap_traffic=client.traffic))
    _allow_keys(sockets, launch, assignment.place.neighbours)
    node = _build_node(launch, store, assignment, own_shard, sockets, cleanup)
    node.extras.bootstrap = client.traffic
    if identity.advertised != identity.joined_as:
        node.rejoin(moved_to=identity.advertised)
    return node


def _restore(
    launch: Launch,
    store: FolderStore,
    assignment: Assignment,
    own_shard: Shard | None,
    cleanup: contextlib.ExitStack,
) -> Node:
    identity: SavedIdentity | None = store.get("seat", _CLASSES)
    if identity is None:
        raise RunError(f"The saved state in {store.folder} is incomplete. Delete that folder.")
    sockets = _open_sockets(launch, cleanup)
    _allow_keys(sockets, launch, assignment.place.neighbours)
    identity = _listen_again(launch, sockets, identity, assignment)
    store.put("seat", identity)
    node = _build_node(launch, store, assignment, own_shard, sockets, cleanup)
    node.extras.bootstrap, node.extras.restarts = identity.bootstrap_traffic, identity.restarts
    node.supervisor.rejoining = not launch.resume
    # A name may lead elsewhere now, as a container's does.
    has_stayed = (
        identity.advertised == identity.joined_as and Address.parse(identity.advertised).is_numeric
    )
    node.rejoin(moved_to="" if has_stayed else identity.advertised)
    return node


def _listen_again(
    launch: Launch, sockets: Sockets, identity: SavedIdentity, assignment: Assignment
) -> SavedIdentity:
    """An agent that has once been outbound-only stays so for the rest of the run."""
    old, advertised = Address.parse(identity.listen), Address.parse(identity.advertised)
    if launch.outbound_only or old == OUTBOUND_ONLY:
        listen = advertised = OUTBOUND_ONLY
    elif (listen := _bind_again(launch, sockets, old, assignment)) != old and not launch.advertise:
        advertised = Address(advertised.host if listen.is_wildcard else listen.host, listen.port)
    return dataclasses.replace(
        identity,
        listen=str(listen),
        advertised=str(advertised),
        joined_as=identity.joined_as if str(advertised) == identity.joined_as else "",
        restarts=identity.restarts + 1,
    )


def _bind_again(launch: Launch, sockets: Sockets, old: Address, assignment: Assignment) -> Address:
    """At the old address if it can still be had. A container, for one, may have a new one."""
    try:
        return sockets.listen(launch.listen or Address(old.host), old.port)
    except InputError:
        if launch.listen:
            raise
    known = (
        one for one in map(Address.parse, assignment.addresses.values()) if one != OUTBOUND_ONLY
    )
    neighbour = next(known, launch.relay or Address("127.0.0.1"))
    return sockets.listen(Address(neighbour.resolve().local_host_towards()), old.port)


def _run_is_still_on(launch: Launch, store: FolderStore, node: Node) -> bool:
    supervisor, run, neighbours = node.supervisor, node.assignment.run, node.delivery.by_original_id
    timeout, since, said = launch.job.runtime.peer_timeout, time.monotonic(), False
    was_killed = not store.has("stopped")
    finished = node.has_result

    def is_answered() -> bool:
        return supervisor.met_running_peer or supervisor.failure is not None

    with contextlib.ExitStack() as cleanup:
        client: BootstrapClient | None = None
        while not node.driver.serve(is_answered, 0.25):
            # In the background: a silent resolver must not keep the neighbours waiting.
            if client is None and (bootstrap := node.sockets.lookups.find(launch.bootstrap)):
                identity = store.get("seat", _CLASSES)
                client = BootstrapClient(
                    node.sockets.context, launch, bootstrap, identity.advertised, identity.instance
                )
                cleanup.callback(client.close)
            if client and (answer := client.ask(run, 0.0)):
                return answer == (bootstrap_protocol.BYE,)
            waited = time.monotonic() - since
            vouched = supervisor.met_rejoining_peer or finished or not neighbours
            if was_killed and vouched and waited > min(_BOOTSTRAP_GRACE, timeout / 2):
                return True
            if was_killed and waited > timeout:
                raise RunError(
                    f"Agent {launch.id} found saved state, but neither {name_agents(neighbours)} "
                    f"nor a new bootstrap at {launch.bootstrap} answered within {timeout:g} s."
                )
            if waited > timeout:
                return False
            if waited > 3 and not said:
                said = True
                launch.say(
                    f"Agent {launch.id} has saved state, and is waiting for "
                    f"{name_agents(neighbours)} to carry on or for a new bootstrap. "
                    "To carry on a stopped run, start every agent with --resume."
                )
    return True
