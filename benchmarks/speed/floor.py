"""The floor: bare pyzmq with the same processes, graph and message size.

A hop does the arithmetic of WPG on least squares, and a round does none.
"""

import multiprocessing
import time
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Connection
from multiprocessing.synchronize import Barrier

import numpy as np
import zmq

Neighbours = Mapping[int, Sequence[int]]
_FORK = multiprocessing.get_context("fork")


def hop_seconds(agents: int, unknowns: int, laps: int) -> float:
    ring = {agent: [(agent + 1) % agents] for agent in range(agents)}
    return _time_steps(ring, unknowns, laps, is_walk=True) / agents


def round_seconds(neighbours: Neighbours, unknowns: int, rounds: int) -> float:
    return _time_steps(neighbours, unknowns, rounds, is_walk=False)


def _time_steps(neighbours: Neighbours, unknowns: int, steps: int, is_walk: bool) -> float:
    barrier = _FORK.Barrier(len(neighbours))
    pipes = [_FORK.Pipe() for _ in neighbours]
    workers = [
        _FORK.Process(
            target=_work,
            args=(agent, neighbours[agent], 8 * unknowns, steps, is_walk, theirs, barrier),
            daemon=True,
        )
        for agent, (_, theirs) in enumerate(pipes)
    ]
    for worker in workers:
        worker.start()
    ports = [ours.recv() for ours, _ in pipes]
    for ours, _ in pipes:
        ours.send(ports)
    seconds = [ours.recv() for ours, _ in pipes]
    for worker in workers:
        worker.join()
    return float(seconds[0])


def _work(
    me: int,
    peers: Sequence[int],
    size: int,
    steps: int,
    is_walk: bool,
    pipe: Connection,
    barrier: Barrier,
) -> None:
    context = zmq.Context()
    inbox = context.socket(zmq.PULL if is_walk else zmq.SUB)
    publisher = context.socket(zmq.PUSH if is_walk else zmq.XPUB)
    pipe.send(inbox.bind_to_random_port("tcp://127.0.0.1"))
    ports = pipe.recv()
    if not is_walk:
        inbox.subscribe(b"")
        publisher.xpub_verbose = True
    for peer in peers:
        publisher.connect(f"tcp://127.0.0.1:{ports[peer]}")
    unheard = 0 if is_walk else len(peers)
    while unheard:
        inbox.poll(0)  # a bound socket answers new connections only when it is used
        unheard -= bool(publisher.poll(10) and publisher.recv())
    message = bytes(size)

    hessian, moment = np.eye(size // 8 * is_walk), np.ones(size // 8 * is_walk)
    last = np.zeros_like(moment)

    def visit(token: bytes) -> bytes:
        nonlocal last
        x = np.frombuffer(token)
        before, last = last, x - 0.01 * (hessian @ x - moment)
        return bytes((x + (last - before) / len(ports)).tobytes())

    def hop() -> None:
        nonlocal message
        if me == 0:
            publisher.send(visit(message))
            message = inbox.recv()
        else:
            publisher.send(visit(inbox.recv()))

    def exchange() -> None:
        publisher.send(message)
        for _ in peers:
            inbox.recv()

    step = hop if is_walk else exchange
    for _ in range(max(steps // 10, 2)):
        step()
    began = time.perf_counter()
    for _ in range(steps):
        step()
    pipe.send((time.perf_counter() - began) / steps)
    barrier.wait()
