"""When a simulated frame arrives: by the emulated links, or by the papers' random link times."""

import random
from collections.abc import Callable

from agent.errors import InputError
from agent.transport import wire
from agent.transport.emulation import EmulatedLink
from coordinator_bootstrap.config import Config

Timing = Callable[[int, int, bytes, float], float]
"""From the sender, the receiver, the frame and the time of sending."""


def link_timing(config: Config) -> Timing | None:
    """The model of arrival times that `config` asks for. None if frames take no time."""
    exponential = config.costs.link_times == "exponential"
    if exponential and config.emulation.is_on:
        raise InputError("Set either costs.link_times or [emulation]: both give links a time.")
    if exponential:
        return _exponential(config)
    return _emulated(config) if config.emulation.is_on else None


def _emulated(config: Config) -> Timing:
    links: dict[tuple[int, int], EmulatedLink] = {}
    encrypted = config.security.is_on

    def arrival(sender: int, receiver: int, frame: bytes, now: float) -> float:
        if (sender, receiver) not in links:
            links[sender, receiver] = EmulatedLink(config.emulation, config.seed, sender, receiver)
        size = len(frame) + wire.zmtp_overhead(len(frame), encrypted)
        return links[sender, receiver].arrival(now, size)

    return arrival


def _exponential(config: Config) -> Timing:
    """The papers know no control traffic, so it takes no time here."""
    chance, rate = random.Random(config.seed), 1 / config.costs.mean_link_time
    latest: dict[tuple[int, int], float] = {}

    def arrival(sender: int, receiver: int, frame: bytes, now: float) -> float:
        is_method = wire.kind_of(frame) < wire.CONTROL
        due = now + chance.expovariate(rate) if is_method else now
        due = latest[sender, receiver] = max(due, latest.get((sender, receiver), 0.0))
        return due

    return arrival
