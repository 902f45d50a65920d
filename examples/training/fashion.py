"""A small convolutional network on Fashion-MNIST (Xiao, Rasul and Vollgraf, 2017).

The data comes from Debian's package dataset-fashion-mnist.
"""

import gzip
import sys
from pathlib import Path

import torch
from torch import nn

import decagent.torch

FOLDER = Path("/usr/share/datasets/fashion-mnist")


def load(part):
    def read(name, header):
        content = gzip.decompress((FOLDER / f"{part}-{name}-ubyte.gz").read_bytes())
        return torch.frombuffer(bytearray(content[header:]), dtype=torch.uint8)

    return read("images-idx3", 16).view(-1, 1, 28, 28), read("labels-idx1", 8).long()


def network():
    return nn.Sequential(
        *(nn.Conv2d(1, 16, 5, 2, 2), nn.ReLU(), nn.Conv2d(16, 32, 3, 2, 1), nn.ReLU()),
        *(nn.Flatten(), nn.Linear(32 * 7 * 7, 64), nn.ReLU(), nn.Linear(64, 10)),
    )


def loss_on(model, images, labels):
    return nn.functional.cross_entropy(model(images / 128 - 1), labels)


@torch.no_grad()
def accuracy(model, images, labels):
    guesses = torch.cat([model(some / 128 - 1).argmax(1) for some in images.split(500)])
    return (guesses == labels).float().mean().item()


if __name__ == "__main__":
    images, labels = load("train")
    with decagent.torch.join() as peer:
        torch.manual_seed(peer.seed + peer.id)
        mine = torch.tensor(decagent.torch.deal(labels, peer.agents)[peer.id])
        model = network()
        optimizer = peer.wrap(model, torch.optim.AdamW(model.parameters(), 2e-3))
        for _ in peer.steps(int(sys.argv[1]) if sys.argv[1:] else 1000):
            batch = mine[torch.randint(len(mine), (32,))]
            optimizer.zero_grad()
            loss = loss_on(model, images[batch], labels[batch])
            loss.backward()
            optimizer.step()
            peer.log(loss=loss)
    if peer.is_first:
        torch.save(model.state_dict(), peer.out / "model.pt")
        print(f"Test accuracy: {accuracy(model, *load('t10k')):.1%}")
