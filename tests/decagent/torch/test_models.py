"""Unusual models and optimizers, and scripts that go wrong."""

import pytest

from tests.decagent.torch.scripts import flat, loss_of, nn, small_model, the_same, torch, training

ALL_REDUCE = {"algorithm.name": "all-reduce"}


class Mixed(nn.Module):
    def __init__(self, seed):
        super().__init__()
        torch.manual_seed(seed)
        self.frozen = nn.Linear(4, 4).requires_grad_(False)
        self.norm, self.first, self.tied = nn.BatchNorm1d(4), nn.Linear(4, 4), nn.Linear(4, 4)
        self.tied.weight = self.first.weight
        self.unused, self.rare = nn.Parameter(torch.rand(3)), nn.Parameter(torch.zeros(2))
        self.uses_rare = seed == 1

    def forward(self, x):
        y = self.tied(self.first(self.norm(self.frozen(x))))[:, :2]
        return y + self.rare if self.uses_rare else y


@pytest.mark.parametrize("name", ["all-reduce", "diloco", "d-psgd", "walk-sgd"])
def test_buffers_and_frozen_tied_and_unused_parameters(forks, name):
    def decaying(model):
        return torch.optim.AdamW(model.parameters(), 0.01, weight_decay=0.1)

    states = forks.train({"algorithm.name": name}, training(12, Mixed, decaying))
    the_same(states)
    found, start = states[2], Mixed(0).state_dict()
    assert torch.equal(found["frozen.weight"], start["frozen.weight"])
    assert torch.equal(found["tied.weight"], found["first.weight"])
    torch.testing.assert_close(found["unused"], start["unused"])
    assert found["rare"].all() and found["norm.running_mean"].all()
    assert found["norm.num_batches_tracked"] == 12


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32])
def test_tensors_travel_in_their_own_type_and_in_pieces(forks, dtype):
    def large(seed):
        torch.manual_seed(seed)
        return nn.Sequential(nn.Linear(4, 400_000), nn.Linear(400_000, 2)).to(dtype)

    keys = ALL_REDUCE | {"network.agents": 2}
    states = forks.train(keys, training(2, large, lambda m: torch.optim.SGD(m.parameters(), 1e-6)))
    size, sent = len(the_same(states)) * dtype.itemsize, forks.result["traffic"]["algorithm"]
    # Agent 0's weights go once. In each step, each agent sends two halves.
    assert sent["payload_bytes"] == size + 2 * 2 * size
    assert sent["payload_bytes"] / sent["messages"] < 1 << 22


def test_an_optimizer_with_a_closure(forks):
    def fit(model, optimizer, agents):
        def closure():
            optimizer.zero_grad()
            loss = sum(loss_of(model, agent, 0) for agent in agents) / len(agents)
            loss.backward()
            return loss

        optimizer.step(closure)

    def lbfgs(model):
        return torch.optim.LBFGS(model.parameters(), max_iter=5, line_search_fn="strong_wolfe")

    def script(peer):
        model = small_model(peer.id)
        optimizer = peer.wrap(model, lbfgs(model))
        for _ in peer.steps(1):
            fit(model, optimizer, [peer.id])
        return model.state_dict()

    pooled = small_model()
    fit(pooled, lbfgs(pooled), range(3))
    torch.testing.assert_close(the_same(forks.train(ALL_REDUCE, script)), flat(pooled.state_dict()))


def at_step_3_of_agent_1(action):
    return training(9, before_step=lambda peer, m, step: (peer.id, step) == (1, 3) and action(m))


def leaves_early(peer):
    model = small_model()
    peer.wrap(model, torch.optim.SGD(model.parameters(), 0.1))
    for _ in peer.steps(9):
        if peer.id == 1:
            break


def skips_a_step(peer):
    model = small_model()
    optimizer = peer.wrap(model, torch.optim.SGD(model.parameters(), 0.1))
    for step in peer.steps(9):
        loss_of(model, 0, step).backward()
        if (peer.id, step) != (1, 3):
            optimizer.step()


@pytest.mark.parametrize("name", ["all-reduce", "d-psgd"])
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (
            training(9, lambda seed: nn.Linear(4, 2 + (seed == 1))),
            "agent 1 has the parameter weight",
        ),
        (at_step_3_of_agent_1(lambda m: m[0].bias.data.fill_(torch.nan)), "Agent 1 has a NaN"),
        (at_step_3_of_agent_1(lambda m: 1 / 0), "Agent 1 failed with ZeroDivisionError"),
        (leaves_early, "Agent 1 left its `with` block"),
        (skips_a_step, "Agent 1 called optimizer.step() fewer times"),
        (at_step_3_of_agent_1(lambda m: m.append(nn.PReLU().double())), "3.weight was added"),
        (lambda peer: peer.register(torch.amp.GradScaler("cpu")), "GradScaler cannot be used"),
    ],
    ids=["another model", "NaN", "exception", "break", "skipped step", "new layer", "scaler"],
)
def test_a_fault_in_one_script_ends_the_run_everywhere(forks, name, script, cause):
    forks.start({"algorithm.name": name}, script)
    assert forks.wait() == [None] * 3 and all(forks.exit_codes)
    assert cause in forks.logs()[0] and cause in forks.logs()[2]
    assert "Traceback" not in forks.logs()[0]


@pytest.mark.parametrize("spread", [0.0, 0.01])
def test_models_that_drift_apart_under_all_reduce_are_reported(forks, spread):
    def script(peer):
        rate = 0.05 + spread * peer.id
        return training(3, make_optimizer=lambda m: torch.optim.SGD(m.parameters(), rate))(peer)

    the_same(forks.train(ALL_REDUCE, script))
    assert any("drifted apart" in warning for warning in forks.result["warnings"]) == bool(spread)


def test_diloco_s_momentum_leaves_a_frozen_layer_alone(forks):
    def script(peer):
        kept = {}

        def freeze(peer, model, step):
            if step == 4:
                kept["weight"] = model[0].requires_grad_(False).weight.clone()

        return torch.equal(training(12, before_step=freeze)(peer)["0.weight"], kept["weight"])

    assert forks.train({"algorithm.name": "diloco", "algorithm.period": 2}, script) == [True] * 3
