"""One agent of any of the systems: python -m benchmarks.training.worker JOB RANK.

JOB is JSON. Rank 0 prints its measurements as JSON.
"""

import contextlib
import json
import sys
import time
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import torch
from torch import nn

import decagent.torch
from examples.training import fashion

AGENTS, BATCH = 4, 32
Loop = tuple[Any, Any, Iterator[int]]
"""The model to call, the optimizer to step if any, and the steps."""


@contextlib.contextmanager
def _ours(job: dict[str, Any], rank: int, model: Any, optimizer_of: Any) -> Iterator[Loop]:
    with decagent.torch.join(id=rank, out="out") as peer:
        yield model, peer.wrap(model, optimizer_of(model.parameters())), peer.steps(job["steps"])


@contextlib.contextmanager
def _theirs(job: dict[str, Any], rank: int, model: Any, optimizer_of: Any) -> Iterator[Loop]:
    torch.distributed.init_process_group("gloo", job["meet"], rank=rank, world_size=AGENTS)
    steps = iter(range(job["steps"]))
    if job["system"] == "ddp":
        parallel = nn.parallel.DistributedDataParallel(model, gradient_as_bucket_view=True)
        yield parallel, optimizer_of(model.parameters()), steps
    else:
        from decent_dp.ddp import DecentralizedDataParallel

        def of_named(named: Any) -> Any:
            return optimizer_of([parameter for _, parameter in named])

        yield DecentralizedDataParallel(model, of_named, topology="ring"), None, steps
    torch.distributed.barrier()


def _large_model() -> Any:
    """Ten million parameters."""
    widths = [784, 2048, 2048, 2048, 10]
    layers = (nn.Linear(a, b) for a, b in pairwise(widths))
    return nn.Sequential(nn.Flatten(), *(part for layer in layers for part in (nn.ReLU(), layer)))


def main(job: dict[str, Any], rank: int) -> None:
    torch.manual_seed(AGENTS * job["seed"] + rank)
    images, labels = fashion.load("train")
    mine = torch.tensor(
        decagent.torch.deal(labels, AGENTS, skew=job["skew"], seed=job["seed"])[rank]
    )
    model = _large_model() if job["is_large"] else fashion.network()
    join = _theirs if job["system"] in ("ddp", "decent-dp") else _ours
    times = []
    with join(
        job, rank, model, lambda own: torch.optim.AdamW(own, job["rate"], fused=True)
    ) as loop:
        parallel, optimizer, steps = loop
        for _ in steps:
            times.append(time.perf_counter())
            batch = mine[torch.randint(len(mine), (BATCH,))]
            fashion.loss_on(parallel, images[batch], labels[batch]).backward()
            if optimizer:
                optimizer.step()
                optimizer.zero_grad()
        times.append(time.perf_counter())
    if rank == 0:
        settled = times[len(times) // 5 : -1]
        found = {
            "seconds": times[-1] - times[0],
            "step": (settled[-1] - settled[0]) / (len(settled) - 1),
        }
        found["accuracy"] = 0 if job["is_large"] else fashion.accuracy(model, *fashion.load("t10k"))
        print(json.dumps(found))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), int(sys.argv[2]))
