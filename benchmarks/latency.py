"""How true the reported times are: python -m benchmarks.latency

1. A relay outside decagent holds one link's bytes back by a known time. The round trip that the
   agents report should be within 10% of it.
2. On emulated 20 ms links, the simulator's time should be within 15% of a real run's.
"""

import contextlib
import json
import queue
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import decagent

OUTSIDE_DELAYS = (0.020, 0.050)
EMULATED_DELAY = 0.020
PREDICTED = {"w-admm": 200, "extra": 200, "gadmm": 100}
"""Methods, and their iterations."""

RELAYED_RUN = """
network = {{ agents = 3, topology = "chain" }}
problem = {{ objective = "least-squares", data = "synthetic:regression" }}
algorithm = {{ name = "extra" }}
stop = {{ tolerance = 0, max_iterations = {iterations} }}
runtime = {{ bootstrap = "127.0.0.1:{port}", probe_seconds = 0.2, join_timeout = 60 }}
"""


def forward(source: socket.socket, sink: socket.socket, delay: float) -> None:
    """Pass each piece on `delay` seconds after it came, while more keep coming."""
    in_flight: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()

    def collect() -> None:
        with contextlib.suppress(OSError):
            while piece := source.recv(1 << 16):
                in_flight.put((time.monotonic() + delay, piece))
        in_flight.put((0.0, b""))

    threading.Thread(target=collect, daemon=True).start()
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        while (entry := in_flight.get())[1]:
            time.sleep(max(entry[0] - time.monotonic(), 0))
            sink.sendall(entry[1])
        sink.shutdown(socket.SHUT_WR)


@contextlib.contextmanager
def relay(port: int, delay: float) -> Iterator[int]:
    """The port of a relay that delays everything on its way to `port`."""

    class Connection(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)) as far:
                threading.Thread(target=forward, args=(far, self.request, 0), daemon=True).start()
                forward(self.request, far, delay)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Connection) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as held:
        probes = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [probe.getsockname()[1] for probe in probes]


def round_trips_behind_relay(delay: float) -> tuple[float, float]:
    """The medians that a chain of three reports: of its plain link, and of its relayed one."""
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        bootstrap, inbox = free_ports(2)
        text = RELAYED_RUN.format(port=bootstrap, iterations=round(20 / delay))
        (folder / "net.toml").write_text(text)
        public = cleanup.enter_context(relay(inbox, delay))
        relayed = ["--listen", f"127.0.0.1:{inbox}", "--advertise", f"127.0.0.1:{public}"]
        agents = [["--id", str(agent), "--out", str(folder)] for agent in range(3)]
        processes = []
        for arguments in (["bootstrap"], agents[0], agents[1], agents[2] + relayed):
            command = [
                sys.executable,
                "-m",
                "decagent",
                *arguments,
                "--config",
                folder / "net.toml",
            ]
            pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
            processes.append(cleanup.enter_context(subprocess.Popen(command, text=True, **pipes)))
            cleanup.callback(processes[-1].kill)
        for process in processes:
            complaint = process.communicate(timeout=300)[1]
            if process.returncode:
                sys.exit(complaint)
        rows = json.loads((folder / "result.json").read_text())["agents"]
        return rows[0]["slowest_link"]["p50"], rows[1]["slowest_link"]["p50"]


def solve_seconds(method: str, iterations: int, simulate: bool) -> float:
    return decagent.run(
        "synthetic:regression",
        agents=5,
        algorithm=method,
        tolerance=0,
        max_iterations=iterations,
        config={"emulation.delay": EMULATED_DELAY},
        simulate=simulate,
    ).seconds.solve


def verdict(found: float, true: float, allowed: float) -> tuple[str, bool]:
    met = abs(found / true - 1) <= allowed
    return f"{found / true - 1:+.1%} ({'within' if met else 'MISSES'} {allowed:.0%})", met


def main() -> int:
    targets_met = []
    for delay in OUTSIDE_DELAYS:
        plain, relayed = round_trips_behind_relay(delay)
        text, met = verdict(relayed, delay, 0.10)
        targets_met.append(met)
        print(
            f"relay adds {delay * 1e3:.0f} ms: reported round trip {relayed * 1e3:.1f} ms, {text}; "
            f"the link without a relay {plain * 1e3:.2f} ms",
            flush=True,
        )
    for method, iterations in PREDICTED.items():
        predicted, real = (solve_seconds(method, iterations, flag) for flag in (True, False))
        text, met = verdict(predicted, real, 0.15)
        targets_met.append(met)
        print(
            f"{method} on {EMULATED_DELAY * 1e3:.0f} ms links: simulated {predicted:.2f} s, "
            f"real {real:.2f} s, {text}",
            flush=True,
        )
    return not all(targets_met)


if __name__ == "__main__":
    sys.exit(main())
