"""From a target as it was typed to a resting point, or to the reason why it is none."""

import logging

import numpy as np

from mr_vmpc.arrays import Array, diagonal_blocks
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.limits import Limits
from mr_vmpc.model.phi import Model
from mr_vmpc.model.resting import Rest, RestFinder
from mr_vmpc.model.system import System

_FIRST_ORDER_SHARE = 1e-4  # of an input's weight, in choosing the least input that rests
# A target may move to a resting point by this share of its own size, as a number typed to three
# figures must, or by this share of the span of its limits.
_TYPED, _SPAN = 5e-3, 1e-3


def rest_finder(model: Model, Q: Array, R: Array, limits: Limits) -> RestFinder:
    """For these weights and limits. A first-order state takes its size from them."""
    n_q, first, whole = model.system.n_q, model.system.n_x, limits.n_x
    typical = np.where(np.diag(Q) > 0, np.diag(Q), np.inf) ** -0.5
    ends = np.abs([limits.lower[first:whole], limits.upper[first:whole]])
    limited = np.nan_to_num(ends, posinf=0.0).max(axis=0)
    size = np.where(limited > 0, limited, np.where(typical[first:] > 0, typical[first:], 1.0))
    alone = ~limits.rows[:, :first].any(axis=1)
    return RestFinder(
        model,
        diagonal_blocks(np.diag(_FIRST_ORDER_SHARE / size**2), R),
        np.concatenate([size, np.diag(R) ** -0.5]),
        typical[:n_q],
        *(limits.rows[alone, first:], limits.lower[alone], limits.upper[alone]),
    )


def resting_target(rests: RestFinder, limits: Limits, q: Array) -> Rest:
    """Rest at q or, with a warning, at a resting point within the rounding of typed numbers."""
    held = rests.near(q, np.zeros(0, dtype=np.intp))
    if held.balanced:
        return held
    model, remedy = rests.model, "choose a resting point"
    near = rests.near(q, np.arange(len(q)))
    if near.balanced:
        inertia = np.sqrt(np.diag(model.mass(q, np.zeros_like(q))))
        size = np.linalg.norm(np.delete(inertia * q, model.cyclic)) / inertia
        span = np.nan_to_num((limits.upper - limits.lower)[: len(q)], posinf=0.0)
        allowed = np.maximum(_TYPED * size, _SPAN * span)
        noise = 1e-9 * np.linalg.norm(inertia * (near.q - q)) / inertia
        offer = [float(f"{value:.6g}") for value in np.where(np.abs(near.q) > noise, near.q, 0.0)]
        # With no limit and nothing but zeros, only the weights say what is small.
        allowed = np.where(allowed > 0, allowed, _SPAN * rests.typical)
        if (np.abs(near.q - q) <= allowed + noise).all():
            logging.getLogger("mr_vmpc").warning(
                "target: %s is not quite an equilibrium, so the target is %s", q.tolist(), offer
            )
            return near
        remedy += f", such as {offer}"
    raise no_equilibrium(model.system, q, held, remedy)


def no_equilibrium(system: System, q: Array, best: Rest, remedy: str) -> ConfigError:
    """The error that says what is left over at q."""
    worst = int(np.argmax(np.abs(best.force)))
    kind, names = (
        "force" if worst < system.n_q else "rate",
        (*system.coordinates, *system.first_order),
    )
    return ConfigError(
        f"target: {q.tolist()} is no equilibrium: the best input leaves a {kind} of "
        f"{best.force[worst]:.3g} on {names[worst]}; {remedy}"
    )
