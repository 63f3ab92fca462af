"""The parameters of the paper's two algorithms."""

from mr_vmpc.settings.declaration import Number


class Paper:
    """The paper's algorithms."""

    step_fraction = Number(
        0.15,
        "For `constant_tube` and `varying_tube`: the size of the box about the seed, inside which "
        "the error is bounded and the tube must stay, as a fraction of the terminal box. The paper "
        "has 0.15 for Example 1 and 0.05 for Example 2.",
        positive=True,
        maximum=10.0,
        live=True,
    )
