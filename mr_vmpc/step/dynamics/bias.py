"""The model by which a plan goes on after its horizon, where the tube is wide.

A remainder may have one sign: whichever way a rotor leans, it lifts less. A tube about the plain
model would have to allow as much the other way. So the stop is planned under a further constant
force, the *bias*, and the remainder less the bias is what its tube allows for. Any bias is sound,
and the middle of the remainder's range is best.
"""

from mr_vmpc.codegen.algebra import kernel
from mr_vmpc.step.records import Model, Workspace


@kernel
def stop_model(w: Workspace) -> Model:
    """For the present estimate. It may write ``w.biased``."""
    if not w.disturbance.is_biased:
        return w.model
    w.biased = w.model
    w.biased.force[...] += w.disturbance.bias
    w.biased.centre = w.disturbance.centre
    return w.biased
