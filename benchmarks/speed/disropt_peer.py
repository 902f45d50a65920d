"""DISROPT's gradient tracking on a saved least-squares problem. Run under mpiexec."""

import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import GradientTracking
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI


def main(path: str, iterations: int) -> None:
    saved, me = np.load(path), MPI.COMM_WORLD.Get_rank()
    features, target, weights = saved[f"features{me}"], saved[f"target{me}"], saved["weights"][me]
    peers = [int(peer) for peer in np.flatnonzero(weights) if peer != me]
    agent = Agent(in_neighbors=peers, out_neighbors=peers, in_weights=weights.tolist())
    unknowns = features.shape[1]
    # From AᵀA, as our own least squares is, and the quickest form that DISROPT has.
    loss = QuadraticForm(
        Variable(unknowns), features.T @ features / 2, -(target @ features)[:, None]
    )
    agent.set_problem(Problem(loss))
    method = GradientTracking(agent, np.zeros((unknowns, 1)))
    method.run(iterations=2, stepsize=float(saved["step"]))
    MPI.COMM_WORLD.Barrier()
    began = time.perf_counter()
    method.run(iterations=iterations, stepsize=float(saved["step"]))
    MPI.COMM_WORLD.Barrier()
    if me == 0:
        print((time.perf_counter() - began) / iterations)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
