"""What an agent sent, by link and class. Bytes are counted once, by their sender."""

import math
from dataclasses import dataclass, field

_BUCKET_RATIO = 1.02


@dataclass(slots=True)
class Tally:
    """A count of messages, and of their bytes by layer."""

    messages: int = 0
    payload_bytes: int = 0
    """The numbers themselves."""
    framing_bytes: int = 0
    """Our trailer, and msgpack's structure."""
    zmq_bytes: int = 0
    """ZeroMQ's frame headers, encryption and handshakes."""

    @property
    def wire_bytes(self) -> int:
        """All that goes into TCP."""
        return self.payload_bytes + self.framing_bytes + self.zmq_bytes

    def count(self, size: int, payload: int, overhead: int) -> None:
        """Add a frame of `size` bytes, `payload` of them numbers, and ZeroMQ's `overhead`."""
        self.messages += 1
        self.payload_bytes += payload
        self.framing_bytes += size - payload
        self.zmq_bytes += overhead

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.messages + other.messages,
            self.payload_bytes + other.payload_bytes,
            self.framing_bytes + other.framing_bytes,
            self.zmq_bytes + other.zmq_bytes,
        )

    def as_json(self) -> dict[str, int]:
        """The counts as result.json has them."""
        return {
            "messages": self.messages,
            "payload_bytes": self.payload_bytes,
            "framing_bytes": self.framing_bytes,
            "zmq_bytes": self.zmq_bytes,
            "wire_bytes": self.wire_bytes,
        }


@dataclass(slots=True)
class RelayTally:
    """What an agent sent to the relay."""

    carried_bytes: int = 0
    """Of its connections with its neighbours. The other tallies have them too."""
    wire_bytes: int = 0
    """Those, and the tunnel's own headers, encryption, credit and greetings."""


@dataclass
class Durations:
    """A histogram in steps of 2%: bounded however long the run, and exact to merge."""

    buckets: dict[int, int] = field(default_factory=dict)
    longest: float = 0.0

    @property
    def samples(self) -> int:
        """How many durations were added."""
        return sum(self.buckets.values())

    def add(self, seconds: float) -> None:
        """Count one duration of so many `seconds`."""
        bucket = round(math.log(max(seconds, 1e-9), _BUCKET_RATIO))
        self.buckets[bucket] = self.buckets.get(bucket, 0) + 1
        self.longest = max(self.longest, seconds)

    def __add__(self, other: "Durations") -> "Durations":
        merged = dict(self.buckets)
        for bucket, count in other.buckets.items():
            merged[bucket] = merged.get(bucket, 0) + count
        return Durations(merged, max(self.longest, other.longest))

    def percentile(self, share: float) -> float | None:
        """The duration that this `share` of the samples stays within. None without samples."""
        remaining = share * self.samples
        for bucket in sorted(self.buckets):
            remaining -= self.buckets[bucket]
            if remaining <= 0:
                return min(_BUCKET_RATIO**bucket, self.longest)
        return None

    def as_json(self) -> dict[str, float | None]:
        """The percentiles as result.json has them."""
        return {
            "p50": self.percentile(0.5),
            "p95": self.percentile(0.95),
            "p99": self.percentile(0.99),
            "max": self.longest if self.buckets else None,
            "samples": self.samples,
        }


@dataclass
class LinkCounters:
    """One direction of one link."""

    algorithm: Tally = field(default_factory=Tally)
    control: Tally = field(default_factory=Tally)
    round_trips: Durations = field(default_factory=Durations)
    resent: int = 0
