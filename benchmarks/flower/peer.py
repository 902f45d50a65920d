"""Flower's side: `peer.py server ROUNDS STEP`, or `peer.py client ID`.

It imports nothing of decagent, so Flower may be installed in an environment of its own.
"""

import socket
import sys
import time
from typing import Any

import flwr
import numpy as np

ADDRESS, SITES, COLUMNS = "127.0.0.1:8080", 4, 20


def sums(rows: Any, x: Any, with_hessian: bool) -> list[Any]:
    """The mean gradient of the logistic loss, and perhaps its Hessian."""
    features = np.column_stack([rows[:, :-1], np.ones(len(rows))])
    chance = 1 / (1 + np.exp(-features @ x))
    found = [features.T @ (chance - rows[:, -1])]
    found += [(features.T * chance * (1 - chance)) @ features] if with_hessian else []
    return [term / len(rows) for term in found]


class Site(flwr.client.NumPyClient):
    def __init__(self, number: str) -> None:
        self.rows = np.loadtxt(f"site{number}.csv", delimiter=",", skiprows=1)

    def fit(self, parameters: list[Any], config: dict[str, Any]) -> tuple[Any, int, dict[str, Any]]:
        found = sums(self.rows, parameters[0], not config["step"])
        answer = [parameters[0] - config["step"] * found[0]] if config["step"] else found
        return answer, len(self.rows), {}


class Averaging(flwr.server.strategy.FedAvg):
    """FedAvg with one gradient step. With a `step` of 0, Newton's method on the sites' sums."""

    def __init__(self, step: float) -> None:
        self.step, self.x = step, np.zeros(COLUMNS + 1)
        super().__init__(
            fraction_evaluate=0,
            min_fit_clients=SITES,
            min_available_clients=SITES,
            initial_parameters=flwr.common.ndarrays_to_parameters([self.x]),
            on_fit_config_fn=lambda _: {"step": step},
        )

    def aggregate_fit(self, *arguments: Any) -> Any:
        mean = flwr.common.parameters_to_ndarrays(super().aggregate_fit(*arguments)[0])
        self.x = mean[0] if self.step else self.x - np.linalg.solve(mean[1], mean[0])
        return flwr.common.ndarrays_to_parameters([self.x]), {}


if sys.argv[1] == "server":
    strategy, config = Averaging(float(sys.argv[3])), flwr.server.ServerConfig(int(sys.argv[2]))
    flwr.server.start_server(server_address=ADDRESS, config=config, strategy=strategy)
    print(strategy.x.tolist())
else:
    site = Site(sys.argv[2]).to_client()
    while socket.socket().connect_ex(("127.0.0.1", 8080)):  # sooner than Flower's own retries
        time.sleep(0.02)
    flwr.client.start_client(server_address=ADDRESS, client=site, insecure=True)
