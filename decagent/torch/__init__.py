"""Train a PyTorch model across agents, with your own loop. See docs/guides/pytorch.md."""

from agent.plugins import import_extra

import_extra("torch", "decagent.torch", extra="torch")

from agent.training.method import Block, TrainingAgent, TrainingMethod  # noqa: E402
from decagent.torch.dealing import deal  # noqa: E402
from decagent.torch.joining import join  # noqa: E402
from decagent.torch.peer import Peer  # noqa: E402

__all__ = ["Block", "Peer", "TrainingAgent", "TrainingMethod", "deal", "join"]
