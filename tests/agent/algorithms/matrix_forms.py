"""The deterministic methods on whole matrices, as the papers state them.

Nothing here comes from the package. Each form yields X, the estimates stacked in rows, after every
iteration; the walk and server forms yield their single x.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.linalg import matrix_power
from numpy.polynomial.chebyshev import Chebyshev


@dataclass
class Problem:
    """f_i(x) = ½xᵀH_i x − ⟨c_i, x⟩, and each agent bears `l1`·‖x‖₁."""

    H: np.ndarray
    c: np.ndarray
    W: np.ndarray
    l1: float = 0.0

    def __post_init__(self):
        self.n, self.d = self.c.shape
        self.I = np.eye(self.n)
        self.zeros = np.zeros((self.n, self.d))
        self.adjacency = (self.W != 0) * (1 - self.I)
        self.sigma = np.linalg.norm(self.W - 1 / self.n, 2)
        spectra = np.linalg.eigvalsh(self.H)
        self.local_L, self.L, self.mu = spectra[:, -1], spectra.max(), spectra.min()
        self.server_step = 1 / np.linalg.eigvalsh(self.H.sum(axis=0))[-1]

    def g(self, i, x):
        return self.H[i] @ x - self.c[i]

    def G(self, X):
        return np.einsum("ijk,ik->ij", self.H, np.broadcast_to(X, self.c.shape)) - self.c

    def solve(self, i, weight, linear):
        return np.linalg.solve(self.H[i] + weight * np.eye(self.d), self.c[i] + linear)

    def prox(self, X, step):
        return np.sign(X) * np.maximum(np.abs(X) - step * self.l1, 0)


def counting():
    return itertools.count(1)


def w_admm(p, beta, walk, update="exact"):
    token, Y, Z = np.zeros(p.d), p.zeros.copy(), p.zeros.copy()
    for i in walk:
        x, s = p.prox(token, 1 / beta), Y[i] - Z[i] / beta
        if update == "exact":
            Y[i] = p.solve(i, beta, beta * x + Z[i])
        else:
            Y[i] = x + (Z[i] - p.g(i, Y[i])) / beta
        Z[i] += beta * (x - Y[i])
        token = token + (Y[i] - Z[i] / beta - s) / p.n
        yield p.prox(token, 1 / beta)


def wpg(p, step, walk):
    x, Z = np.zeros(p.d), p.zeros.copy()
    for i in walk:
        Z[i] = x - step * p.g(i, x)
        x = p.prox(Z.mean(axis=0), step)
        yield x


def iag(p, step, walk):
    x, Z = np.zeros(p.d), p.zeros.copy()
    for i in walk:
        Z[i] = p.g(i, x)
        x = x - step * Z.mean(axis=0)
        yield x


def walk_gradient(p, step, walk, decay=math.inf):
    x = np.zeros(p.d)
    for k, i in enumerate(walk, 1):
        x = x - min(step, decay / k) * p.g(i, x)
        yield x


def dgd(p, step, decay=0):
    X = p.zeros
    for k in counting():
        X = p.W @ X - step / k**decay * p.G(X)
        yield X


def extra(p, step):
    old, Z = p.zeros, p.W @ p.zeros - step * p.G(p.zeros)
    while True:
        yield (X := p.prox(Z, step))
        Z, old = Z + p.W @ X - (p.I + p.W) / 2 @ old - step * (p.G(X) - p.G(old)), X


def exact_diffusion(p, step):
    X = psi = p.zeros
    while True:
        psi, old = X - step * p.G(X), psi
        yield (X := (p.I + p.W) / 2 @ (psi + X - old))


def nids(p, step):
    old, Z = p.zeros, -step * p.G(p.zeros)
    while True:
        yield (X := p.prox(Z, step))
        Z, old = Z - X + (p.I + p.W) / 2 @ (2 * X - old - step * (p.G(X) - p.G(old))), X


def diging(p, step):
    X, Y = p.zeros, p.G(p.zeros)
    while True:
        X, old = p.W @ X - step * Y, X
        Y = p.W @ Y + p.G(X) - p.G(old)
        yield X


def aug_dgm(p, step):
    X, Y = p.zeros, p.G(p.zeros)
    while True:
        X, old = p.W @ (X - step * Y), X
        Y = p.W @ (Y + p.G(X) - p.G(old))
        yield X


def push_diging(p, step):
    U, X, Y, v = p.zeros, p.zeros, p.G(p.zeros), np.ones((p.n, 1))
    while True:
        U, v = p.W @ (U - step * Y), p.W @ v
        X, old = U / v, X
        Y = p.W @ Y + p.G(X) - p.G(old)
        yield X


def d_admm(p, rho):
    X, dual, degrees = p.zeros, p.zeros, p.adjacency.sum(axis=1)
    while True:
        pull = rho * (np.diag(degrees) + p.adjacency) @ X - dual
        X = np.array([p.solve(i, 2 * rho * degrees[i], pull[i]) for i in range(p.n)])
        dual = dual + rho * (np.diag(degrees) - p.adjacency) @ X
        yield X


def van_scoy_lessard(p, step=None, contraction=None, rounds=None):
    step, r = step or 2 / (p.L + p.mu), contraction or (p.L - p.mu) / (p.L + p.mu)
    m = rounds or math.ceil(math.log(((1 + r) ** 0.5 - (1 - r) ** 0.5) / 2, p.sigma))
    X = Y = p.zeros
    while True:
        V = matrix_power(p.W, m) @ X
        Y = Y + X - V
        yield (X := V - step * p.G(V) - (1 - r**2) ** 0.5 * Y)


def svl(p, step, beta):
    X = Z = p.zeros
    while True:
        V = X - p.W @ X
        X, Z = X + beta * Z - step * p.G(X - V) - (1 + beta) * V, Z - V
        yield X


def d_ng(p, step):
    W = 0.505 * p.I + 0.495 * p.W if np.linalg.eigvalsh(p.W)[0] < -1e-12 else p.W
    X = Y = p.zeros
    for k in counting():
        b = (k - 1) / (k + 2)
        X, old = W @ Y - step / k * p.G(Y), X
        Y = (1 + b) * X - b * old
        yield X


def md_ng(p, step):
    X = Y = p.zeros
    for k in counting():
        b = (k - 1) / (k + 2)
        X, old = p.W @ Y - step / k * p.G(Y), X
        Y = (1 + b) * X - b * p.W @ old
        yield X


def _power(p, logarithm):
    return matrix_power(p.W, math.ceil(logarithm / -math.log(p.sigma)))


def d_nc(p, step):
    X = Y = p.zeros
    for k in counting():
        b = (k - 1) / (k + 2)
        X, old = _power(p, 2 * math.log(k)) @ (Y - step * p.G(Y)), X
        Y = _power(p, math.log(3) + 2 * math.log(k)) @ ((1 + b) * X - b * old)
        yield X


def md_nc(p, step):
    X = Y = p.zeros
    for k in counting():
        b, M = (k - 1) / (k + 2), _power(p, 3 * math.log(k))
        X, old = M @ (Y - step * p.G(Y)), X
        Y = (1 + b) * X - b * M @ old
        yield X


def _dual_ascent(p, K, eta, q):
    U = V = p.zeros
    while True:
        X = np.array([p.solve(i, 0, U[i]) for i in range(p.n)])
        V, old = U - eta * K @ X, V
        U = (1 + q) * V - q * old
        yield X


def ssda(p):
    values, root = np.linalg.eigvalsh(p.I - p.W), (p.L / p.mu) ** 0.5
    gamma = values[1] / values[-1]
    return _dual_ascent(p, p.I - p.W, p.mu / values[-1], (root - gamma**0.5) / (root + gamma**0.5))


def msda(p):
    (values, vectors), root = np.linalg.eigh(p.I - p.W), (p.L / p.mu) ** 0.5
    gamma = values[1] / values[-1]
    m, c = int(gamma**-0.5), (1 + gamma) / (1 - gamma)
    T, t = Chebyshev.basis(m), ((1 - gamma**0.5) / (1 + gamma**0.5)) ** m
    K = vectors * (1 - T(c * (1 - 2 * values / ((1 + gamma) * values[-1]))) / T(c)) @ vectors.T
    q = ((1 + t) * root - 1 + t) / ((1 + t) * root + 1 - t)
    return _dual_ascent(p, K, p.mu * (1 + t**2) / (1 + t) ** 2, q)


def gadmm(p, rho, chains):
    """`chains` gives each iteration's order of the agents, so this is D-GADMM too."""
    X, dual = p.zeros.copy(), p.zeros
    for chain in chains:
        A = np.zeros((p.n, p.n))
        A[chain[1:], chain[:-1]] = A[chain[:-1], chain[1:]] = 1
        for i in [*chain[::2], *chain[1::2]]:
            X[i] = p.solve(i, rho * A[i].sum(), rho * A[i] @ X - dual[i])
        dual = dual + rho * (np.diag(A.sum(axis=1)) - A) @ X
        yield X.copy()


def gd(p):
    x = np.zeros(p.d)
    while True:
        yield (x := x - p.server_step * p.G(x).sum(axis=0))


def _lag(p, is_stale):
    path, sent, at = [np.zeros(p.d)], p.G(np.zeros(p.d)), p.zeros.copy()
    while True:
        x = path[-1]
        S = np.square(np.diff(path[-11:], axis=0)).sum()
        stale = is_stale(p.G(x) - sent, x - at, S / (p.server_step * p.n) ** 2)
        sent[stale], at[stale] = p.G(x)[stale], x
        path.append(x - p.server_step * sent.sum(axis=0))
        yield path[-1]


def lag_wk(p):
    return _lag(p, lambda change, drift, bound: (change**2).sum(axis=1) > 0.1 * bound)


def lag_ps(p):
    return _lag(p, lambda change, drift, bound: p.local_L**2 * (drift**2).sum(axis=1) > bound)


def server_iag(p):
    # x − (α/n)·Σz is the walk's x − α·mean(z).
    return iag(p, p.server_step, itertools.cycle(range(p.n)))
