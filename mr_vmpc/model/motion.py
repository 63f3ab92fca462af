"""The continuous model to first order, in the state x = (q, p, z) and in what is measured."""

from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array, exponential
from mr_vmpc.model.phi import Model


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
    inverse = np.linalg.inv(N if model.mass_varies else N[0])
    return Slopes(rates[..., :n_x] @ inverse, rates[..., n_x:], N)


def transitions(A: Array, seconds: float, count: int) -> Array:
    """(count + 1, n, n): e^(A t) at even steps of t from 0 to ``seconds``."""
    powers = np.array([np.eye(len(A)), exponential(A * (seconds / count))])
    while len(powers) <= count:
        powers = np.concatenate([powers, powers[1:] @ powers[-1]])
    return powers[: count + 1]
