"""Small models and loops for the tests. Importing it skips the test where PyTorch is missing."""

import pytest

torch = pytest.importorskip("torch", reason="PyTorch is not installed; see `make test-torch`")
nn = torch.nn
torch.optim.SGD([torch.zeros(1, requires_grad=True)]).step()  # loads much, once for all forks


def small_model(seed=0, dtype=torch.float64):
    torch.manual_seed(seed)
    return nn.Sequential(nn.Linear(4, 6), nn.Tanh(), nn.Linear(6, 2)).to(dtype)


def loss_of(model, agent, step, rows=8):
    dtype = next(model.parameters()).dtype
    x = torch.randn(rows, 4, generator=torch.Generator().manual_seed(1000 * agent + step))
    return (model(x.to(dtype)) - (x[:, :2] + agent / 4).to(dtype)).square().mean()


def sgd(model):
    return torch.optim.SGD(model.parameters(), 0.05, momentum=0.5)


def take_step(model, optimizer, agent, step):
    optimizer.zero_grad()
    loss_of(model, agent, step).backward()
    optimizer.step()


def vector_of(model):
    return nn.utils.parameters_to_vector(model.parameters()).detach()


def training(steps, make_model=small_model, make_optimizer=sgd, before_step=None):
    """A script whose agents start from different weights. It returns the state dict."""

    def script(peer):
        model = make_model(peer.id)
        optimizer = peer.wrap(model, make_optimizer(model))
        for step in peer.steps(steps):
            if before_step:
                before_step(peer, model, step)
            take_step(model, optimizer, peer.id, step)
        return model.state_dict()

    return script


def flat(state):
    return torch.cat([tensor.double().ravel() for tensor in state.values()])


def the_same(states):
    """The state that all agents hold, bit for bit, as one vector."""
    first, *others = map(flat, states)
    assert all(torch.equal(first, other) for other in others)
    return first
