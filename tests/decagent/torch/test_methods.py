"""Each method against its rule, written plainly for one process."""

import numpy as np
import pytest

from coordinator_bootstrap.config import load_config
from coordinator_bootstrap.plan import network_of
from tests.decagent.torch.scripts import (
    flat,
    loss_of,
    nn,
    sgd,
    small_model,
    take_step,
    the_same,
    torch,
    training,
    vector_of,
)

AGENTS, STEPS, PERIOD = 4, 11, 3
SIZE = len(vector_of(small_model()))


class Replicas:
    def __init__(self):
        self.models = [small_model() for _ in range(AGENTS)]
        self.optimizers = [sgd(model) for model in self.models]

    @property
    def x(self):
        return torch.stack([vector_of(model) for model in self.models])

    @x.setter
    def x(self, rows):
        for model, row in zip(self.models, rows.expand(AGENTS, SIZE), strict=True):
            nn.utils.vector_to_parameters(row.clone(), model.parameters())

    def step(self, step, agents=range(AGENTS)):
        for agent in agents:
            take_step(self.models[agent], self.optimizers[agent], agent, step)


def all_reduce(_):
    model = small_model()
    optimizer = sgd(model)
    for step in range(STEPS):
        optimizer.zero_grad()
        (sum(loss_of(model, agent, step) for agent in range(AGENTS)) / AGENTS).backward()
        optimizer.step()
    return vector_of(model)


def with_outer_steps(**outer):
    def rule(_):
        replicas = Replicas()
        common = replicas.x[0].requires_grad_()
        optimizer = torch.optim.SGD([common], **outer)
        for step in range(STEPS):
            replicas.step(step)
            if (step + 1) % PERIOD == 0 or step + 1 == STEPS:
                common.grad = (common.detach() - replicas.x).mean(0)
                optimizer.step()
                replicas.x = common.detach()
        return common.detach()

    return rule


def d_psgd(weights):
    replicas = Replicas()
    for step in range(STEPS):
        replicas.step(step)
        replicas.x = weights @ replicas.x
    return replicas.x.mean(0)


def sgp(weights):
    replicas, mass = Replicas(), torch.ones(AGENTS, 1, dtype=torch.float64)
    numerators = replicas.x
    for step in range(STEPS):
        before = replicas.x
        replicas.step(step)
        numerators, mass = weights @ (numerators + replicas.x - before), weights @ mass
        replicas.x = numerators / mass
    return numerators.mean(0)


def choco_sgd(weights):
    replicas = Replicas()
    estimates = replicas.x
    for step in range(STEPS):
        replicas.step(step)
        change = replicas.x - estimates
        kept = change.abs().topk(SIZE // 4).indices
        estimates = estimates.scatter_add(1, kept, change.gather(1, kept))
        replicas.x = replicas.x + 0.4 * (weights @ estimates - estimates)
    return replicas.x.mean(0)


def walk_sgd(_):
    replicas = Replicas()
    for first in range(0, STEPS, PERIOD):
        for agent in range(AGENTS):
            for step in range(first, min(first + PERIOD, STEPS)):
                replicas.step(step, [agent])
            replicas.x = replicas.x[agent]
    return replicas.x[0]


EVERY_THIRD = {"algorithm.period": PERIOD}
ONE_WAY = {"network.topology": "erdos-renyi", "network.directed": True, "network.probability": 0.5}
TOP_K = {"compression.method": "top-k", "compression.fraction": 0.25, "algorithm.gamma": 0.4}
CASES = {
    "all-reduce": (all_reduce, {}),
    "all-reduce on a tree": (all_reduce, {"network.topology": "star"}),
    "local-sgd": (with_outer_steps(lr=1), EVERY_THIRD),
    "diloco": (with_outer_steps(lr=0.7, momentum=0.9, nesterov=True), EVERY_THIRD),
    "d-psgd": (d_psgd, {"network.topology": "chain"}),
    "sgp": (sgp, ONE_WAY),
    "choco-sgd": (choco_sgd, TOP_K),
    "walk-sgd": (walk_sgd, EVERY_THIRD),
    "walk-sgd on a tree": (walk_sgd, EVERY_THIRD | {"network.topology": "star"}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_method_follows_its_rule(forks, case):
    rule, keys = CASES[case]
    keys = {"network.agents": AGENTS, "algorithm.name": case.split()[0], **keys}
    found = the_same(forks.train(keys, training(STEPS)))
    network, weights = (
        network_of(load_config(forks.folder / "net.toml")),
        np.zeros((AGENTS, AGENTS)),
    )
    for place in network.placements:
        row = place.weights[0]
        weights[place.id, [place.id, *row.sources]] = row.own, *row.of_sources
    assert network.facts.doubly_stochastic == (case != "sgp")
    tolerance = 1e-6 if case == "choco-sgd" else 1e-12  # top-k sends single precision
    torch.testing.assert_close(found, rule(torch.tensor(weights)), rtol=0, atol=tolerance)
    result = forks.result
    assert (result["status"], result["iterations"], len(result["agents"])) == ("trained", STEPS, 4)


def test_all_reduce_matches_distributed_data_parallel(forks, monkeypatch):
    def single(seed):
        return small_model(seed, torch.float32)

    def adam(model):
        return torch.optim.AdamW(model.parameters(), 0.01)

    def with_ddp(agent):
        store = f"file://{forks.folder}/store"
        torch.distributed.init_process_group("gloo", store, rank=agent, world_size=3)
        model = nn.parallel.DistributedDataParallel(single(agent))
        optimizer = adam(model)
        for step in range(30):
            take_step(model, optimizer, agent, step)
        torch.save(model.state_dict(), f"{agent}.pt")
        torch.distributed.barrier()

    ours = the_same(forks.train({"algorithm.name": "all-reduce"}, training(30, single, adam)))
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    for agent in range(3):
        (forks.folder / f"{agent}.pt").unlink()
        forks.fork(agent, lambda agent=agent: with_ddp(agent))
    torch.testing.assert_close(ours, flat(forks.wait()[0]), rtol=0, atol=1e-5)


def test_error_feedback_makes_up_for_coarse_compression(forks):
    keys = {"algorithm.name": "local-sgd", "algorithm.period": 2}
    exact = the_same(forks.train(keys, training(60)))
    sent = forks.result["traffic"]["algorithm"]["payload_bytes"]
    coarse = keys | {"compression.method": "quantize", "compression.bits": 3}
    found = the_same(forks.train(coarse, training(60)))
    assert forks.result["traffic"]["algorithm"]["payload_bytes"] < sent / 5
    assert (found - exact).norm() < 0.05 * (exact - vector_of(small_model())).norm()


OWN_METHOD = """
from dataclasses import dataclass
from decagent.torch import TrainingMethod

@dataclass(frozen=True)
class SignVote(TrainingMethod):
    def before_update(self, agent):
        for block in (yield from agent.gradients()):
            block.write((yield from agent.average(block, block.read().sign())).sign())
"""


def test_a_method_of_ones_own(forks):
    (forks.folder / "vote.py").write_text(OWN_METHOD)
    found = the_same(forks.train({"algorithm.name": "vote.py:SignVote"}, training(1)))
    assert (found - vector_of(small_model())).abs().tolist() == pytest.approx([0.05] * SIZE)
