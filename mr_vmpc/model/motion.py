"""The continuous model to first order, in the state x = (q, p, z) and in what is measured."""

import math
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.phi import Model

_TERMS = 9  # of the exponential's series, at a norm under an eighth


class Slopes(NamedTuple):
    """dx/dt changes by A dx + B du, and x by N d(q, v, z)."""

    A: Array
    B: Array
    N: Array


def split(jacobian: Array, n_q: int) -> tuple[Array, Array]:
    """From slopes of phi, (..., n_x, n_s): those of dx/dt by s, and of x by (q, v, z)."""
    n_x, momenta = jacobian.shape[-2], slice(n_q, 2 * n_q)
    rates = jacobian.copy()
    rates[..., :n_q, :] = np.eye(n_q, jacobian.shape[-1], n_q)
    rates[..., momenta, :] = jacobian[..., :n_q, :]
    N = np.zeros_like(jacobian[..., :n_x]) + np.eye(n_x)
    N[..., momenta, :] = jacobian[..., momenta, :n_x]
    return rates, N


def slopes_at(model: Model, points: Array) -> Slopes:
    """At each of (k, n_s) points."""
    rates, N = split(np.array([model.jacobian(point) for point in points]), model.system.n_q)
    n_x = N.shape[-1]
    return Slopes(rates[..., :n_x] @ np.linalg.inv(N), rates[..., n_x:], N)


def exponential(A: Array) -> Array:
    """e^A. It is here because a warm start needs it, and importing SciPy would slow that."""
    halvings = max(math.frexp(np.abs(A).sum(axis=1).max())[1] + 3, 0)
    small, identity = A / 2.0**halvings, np.eye(len(A))
    result = identity
    for k in range(_TERMS, 0, -1):
        result = identity + small @ result / k
    for _ in range(halvings):
        result = result @ result
    return result


def transitions(A: Array, seconds: float, count: int) -> Array:
    """(count + 1, n, n): e^(A t) at even steps of t from 0 to ``seconds``."""
    powers = np.array([np.eye(len(A)), exponential(A * (seconds / count))])
    while len(powers) <= count:
        powers = np.concatenate([powers, powers[1:] @ powers[-1]])
    return powers[: count + 1]
