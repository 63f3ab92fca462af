"""What the terminal design hands to the online step."""

from dataclasses import dataclass

from mr_vmpc.arrays import Array


@dataclass(frozen=True, eq=False)
class Terminal:
    """Checked terminal ingredients, for x = (q, p) and the stacked input U about a resting point.

    Under U = U_s + K (x - x_s), each set |x - x_s|_V <= level with least_level <= level <= 1
    is invariant, and |x - x_s|^2_P bounds the undisturbed cost to go.

    Attributes:
        K: (n_stacked, n_x).
        V, P: (n_x, n_x).
        least_level: the smallest level that the declared disturbance cannot leave.
        box_rows, box: the model is bounded where |box_rows @ (s - operating_point)| <= box,
            with s = (q, v, u).
        limit_support, limit_offset: (rows,). Inside a level, a row of the limits strays from its
            resting value by at most level * support + offset, at any micro node.
        box_support, box_offset: the same for the rows of the box.
    """

    K: Array
    V: Array
    P: Array
    least_level: float
    box_rows: Array
    box: Array
    limit_support: Array
    limit_offset: Array
    box_support: Array
    box_offset: Array
