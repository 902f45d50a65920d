"""Networks and weight matrices from files."""

from pathlib import Path

import networkx as nx
import numpy as np

from agent.arrays import Matrix
from coordinator_bootstrap.files.text import read_text


def read_graph(path: Path, directed: bool) -> nx.Graph | nx.DiGraph:
    kind = nx.DiGraph if directed else nx.Graph
    lines = read_text(path).splitlines()[1:]
    return nx.parse_edgelist(lines, "#", ",", kind, nodetype=int, data=[("cost", float)])


def read_matrices(path: Path) -> list[Matrix]:
    stack = np.load(path, allow_pickle=False)
    return [stack] if stack.ndim == 2 else list(stack)
