"""The pieces that a trajectory from a topic is put together from: a lead-in, and a way on.

All take and give a ``Reference`` whose periodic coordinates are unwrapped.
"""

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.reference import Reference

PIECES = 8
"""The cubics that stand for one quintic, or for one stretch of another reference."""
_CLOSEST = 2e-6  # seconds between two points; a trajectory needs half of this


def points(times: Array, samples: Array) -> Reference:
    """From (k, 3, n_q) positions, velocities and accelerations."""
    return Reference(np.asarray(times, dtype=float), samples[:, 0], samples[:, 1], samples[:, 2])


def joined(body: Reference, before: Reference | None, after: Reference | None) -> Reference:
    """One after another. There are accelerations if ``body`` has them."""
    parts = [part for part in (before, body, after) if part is not None]

    def column(name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts])

    accelerations = None if body.accelerations is None else column("accelerations")
    return Reference(column("times"), column("positions"), column("velocities"), accelerations)


def stretch(path: Reference, first: float, last: float) -> Reference:
    """What a reference does between two times."""
    own = path.times[(path.times > first) & (path.times < last)]
    times = np.union1d(own, np.linspace(first, last, PIECES + 1))
    times = times[np.diff(times, append=np.inf) >= _CLOSEST]
    return points(times, path.sample(times))


def quintic(path: Reference, longer_than: float) -> Reference:
    """With accelerations given, the long pieces are the quintics that meet them."""
    long = np.flatnonzero(np.diff(path.times) > max(longer_than, PIECES * _CLOSEST))
    if path.accelerations is None or not len(long):
        return path
    length = (path.times[long + 1] - path.times[long])[:, None]
    values = (path.positions, path.velocities, path.accelerations)
    ends = np.array([x[k] * length**n for k in (long, long + 1) for n, x in enumerate(values)])
    shares = np.arange(1, PIECES) / PIECES
    weights = _powers(shares) @ np.linalg.inv(_powers(np.array([0.0, 1.0])).reshape(6, 6))
    inside = np.einsum("sne,epq->npsq", weights, ends)
    at = np.repeat(long + 1, len(shares))
    times = np.insert(path.times, at, (path.times[long, None] + length * shares).ravel())
    q, v, a = (
        np.insert(x, at, (inside[n] / length[:, None] ** n).reshape(len(at), -1), axis=0)
        for n, x in enumerate(values)
    )
    return Reference(times, q, v, a)


def _powers(s: Array) -> Array:
    """(len(s), 3, 6): s^0 to s^5, and their first two derivatives."""
    n, s = np.arange(6), s[:, None]
    factors = (np.ones(6), n, n * (n - 1))
    return np.stack([f * s ** np.maximum(n - k, 0) for k, f in enumerate(factors)], axis=1)


def settled(time: float, q: Array, path: Reference, settling: float) -> Reference | None:
    """For a long lead-in from q: the point, ``settling`` seconds on, of the spline from rest.

    A single spline would carry its first velocity on for a third of the way, however long that is.
    """
    if path.times[0] - time < 2 * settling:
        return None
    at_rest = points(np.array([time]), np.array([[q, 0 * q, 0 * q]]))
    given = None if path.accelerations is None else path.accelerations[:1]
    first = Reference(path.times[:1], path.positions[:1], path.velocities[:1], given)
    when = np.array([time + settling])
    return points(when, quintic(joined(first, at_rest, None), 0.0).sample(when))


def coasting(time: float, motion: Array, offsets: Array, bend: float = 0.0) -> Reference:
    """Points so many seconds from a (4, n_q) position, velocity, acceleration and jerk.

    The acceleration oscillates at ``bend`` rad/s, as on a circle. With 0 the jerk is constant.
    """
    (q, v, a, jerk), t = motion, offsets[:, None]
    turned = bend * t
    # The first three integrals of cos(bend t). Near 0 the last would be lost to rounding.
    first, second = t * np.sinc(turned / np.pi), (t * np.sinc(turned / (2 * np.pi))) ** 2 / 2
    third = (t - first) / bend**2 if np.abs(turned).max() > 1e-2 else t**3 / 6
    return Reference(
        time + offsets,
        q + v * t + a * second + jerk * third,
        v + a * first + jerk * second,
        a * np.cos(turned) + jerk * first,
    )


def point_of(path: Reference, index: int) -> Array:
    """(3, n_q): the position, velocity and acceleration at one of its points."""
    state: Array = path.sample(path.times[[index]])[0]
    state[1] = path.velocities[index]
    if path.accelerations is not None:
        state[2] = path.accelerations[index]
    return state


def there_and_back(way: Reference, end: Array) -> Reference:
    """A way on that no plan will see the end of, then back along it to rest on ``end``.

    A reference must end at a resting point, and angles go the short way from point to point.
    """
    back = np.vstack([way.positions[-2::-1], end])
    times = way.times[-1] + (way.times[-1] - way.times[-2]) * np.arange(1, len(back) + 1)
    return joined(way, None, Reference(times, back, 0 * back, 0 * back))
