"""The interval slopes on which the terminal design rests."""

import numpy as np
import pytest
from support.models import spring_pendulum

from mr_vmpc.codegen.evaluate import at_points
from mr_vmpc.model.phi import Model
from mr_vmpc.model.slopes import Region, extent, region_slopes, secant_slopes
from mr_vmpc.systems.fpu import fpu
from mr_vmpc.systems.planar_quadrotor import planar_quadrotor

DIAMOND = np.array([[1.0, -1, 0, 0, 0, 0], [1, 1, 0, 0, 0, 0]])
CASES = {
    "quad": (planar_quadrotor, np.eye(8), [9, 9, 0.3, 9, 9, 1, 2.5, 5]),
    "fpu": (fpu, np.vstack([DIAMOND, np.eye(6)[2:]]), [1.1, 1.1, 9, 9, 9, 9]),
    "pendulum": (spring_pendulum, np.eye(6), [0.5, 0.1, 1, 1, 2, 2]),
}


@pytest.mark.parametrize("slopes", [secant_slopes, region_slopes])
@pytest.mark.parametrize("name", CASES)
def test_slopes_hold_and_half_of_them_would_not(name, slopes):
    system, rows, box = CASES[name]
    model, box, random = Model(system), np.array(box, dtype=float), np.random.default_rng(0)
    centre = random.uniform(-0.1, 0.1, len(box))
    lower, upper = slopes(model, Region(centre, rows, box, extent(rows, box)))

    def inside():
        shares = np.clip(random.uniform(-1.5, 1.5, (20_000, len(box))), -1, 1)
        return centre + (shares * box) @ np.linalg.inv(rows).T

    start, end = inside() if slopes is region_slopes else centre[None], inside()
    phi, move = at_points(model.nodes), end - start
    error = np.abs(phi(end) - phi(start) - move @ (lower + upper).T / 2)
    bound = np.abs(move) @ (upper - lower).T / 2 + 1e-9
    assert 0.5 < (error / bound).max() <= 1
