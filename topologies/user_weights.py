"""A user's own weight matrices: checked, and rid of the rounding that text files bring."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

from agent.arrays import Matrix, Vector
from agent.errors import InputError, name_agents
from topologies.weights import WeightMatrix

_ROUNDING = 1e-5


def prepare_user_matrices(matrices: Sequence[Matrix], agents: int) -> list[WeightMatrix]:
    """Check that `matrices` are weights for this many `agents`, and store them sparsely."""
    if getattr(matrices, "ndim", None) == 2:
        matrices = [np.asarray(matrices)]
    if not len(matrices):
        raise InputError("The list of weight matrices is empty. Give at least one matrix.")
    checked = [
        _checked(matrix, agents, _subject(index, len(matrices)))
        for index, matrix in enumerate(matrices)
    ]
    return [WeightMatrix.from_dense(_without_rounding(matrix)) for matrix in checked]


def support_graph(matrices: Sequence[WeightMatrix]) -> nx.DiGraph:
    """The links that any of `matrices` sends over."""
    graph = nx.empty_graph(matrices[0].agents, create_using=nx.DiGraph)
    for matrix in matrices:
        graph.add_edges_from(zip(matrix.senders.tolist(), matrix.receivers.tolist(), strict=True))
    return graph


def require_weights_on_links(matrices: Sequence[WeightMatrix], graph: nx.Graph) -> None:
    """Raise an InputError if any of `matrices` has a weight where `graph` has no link."""
    for index, matrix in enumerate(matrices):
        for sender, receiver in support_graph([matrix]).edges:
            if not graph.has_edge(sender, receiver):
                raise InputError(
                    f"{_subject(index, len(matrices))} has a weight in row {receiver}, column "
                    f"{sender}, but no link leads from agent {sender} to agent {receiver}. Add "
                    "the link, or leave the topology out so that the weights define the links."
                )


def _subject(index: int, count: int) -> str:
    return "The weight matrix" if count == 1 else f"Weight matrix {index + 1} of {count}"


def _checked(given: Matrix, agents: int, subject: str) -> Matrix:
    need = f"{agents} × {agents} numbers, a row and a column for each agent"
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{subject} is not a table of numbers. It must be {need}.") from None
    if matrix.shape != (agents, agents):
        raise InputError(f"{subject} has the shape {matrix.shape}. It must be {need}.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"{subject} has {matrix[row, column]} in row {row}, column {column}. "
            "Every weight must be a finite number."
        )
    bad_columns, bad_rows = _not_one(matrix.sum(axis=0)), _not_one(matrix.sum(axis=1))
    if bad_columns:
        advice = "Write six or more decimals, and let the diagonal take the rest."
        if not bad_rows:
            advice = "Its rows do, so transpose it: W[i, j] is the share that j sends to i."
        raise InputError(
            f"{subject} must have columns that sum to 1, which fails for {name_agents(bad_columns)}"
            f" (column {bad_columns[0]} sums to {matrix[:, bad_columns[0]].sum():.7g}). {advice}"
        )
    if matrix.min() < -_ROUNDING and np.abs(matrix - matrix.T).max() > _ROUNDING:
        row, column = np.unravel_index(matrix.argmin(), matrix.shape)
        raise InputError(
            f"{subject} has {matrix[row, column]:g} in row {row}, column {column}. "
            "Only a symmetric matrix may have negative weights."
        )
    return matrix


def _not_one(sums: Vector) -> list[int]:
    return [int(index) for index in np.flatnonzero(np.abs(sums - 1) > _ROUNDING)]


def _without_rounding(matrix: Matrix) -> Matrix:
    """A sum that misses 1 by 1e-6 would keep an exact method about that far from the solution."""
    if np.abs(matrix - matrix.T).max() <= _ROUNDING:
        matrix = (matrix + matrix.T) / 2
        if np.abs(matrix.sum(axis=0) - 1).max() > 1e-14:
            matrix += np.diag(1 - matrix.sum(axis=0))
        return np.asarray(matrix)
    if not _not_one(matrix.sum(axis=1)):
        for _ in range(1000):  # Sinkhorn's scaling, which keeps the zeros
            matrix = matrix / matrix.sum(axis=0)
            rows = matrix.sum(axis=1, keepdims=True)
            if np.abs(rows - 1).max() < 1e-14:
                break
            matrix = matrix / rows
    return np.asarray(matrix / matrix.sum(axis=0))
