"""The model by which a plan goes on after its horizon, where the tube is wide.

A remainder may have one sign: whichever way a rotor leans, it lifts less. A tube about the plain
model would have to allow as much the other way. So the stop is planned under a further constant
force, the *bias*, and the remainder less the bias is what its tube allows for. Any bias is sound,
and the middle of the remainder's range is best. That leans with the rotor, so a part of the bias is
a share of the estimate.
"""

from mr_vmpc.codegen.algebra import kernel, largest, maximum, minimum
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.records.workspace import Workspace


@kernel
def stop_model(w: Workspace) -> Model:
    """For the present estimate. It may write ``w.biased``."""
    bounds = w.disturbance
    if not bounds.is_biased:
        return w.model
    most = largest(abs(bounds.bias))
    bias = bounds.bias + minimum(maximum(bounds.bias_share * w.model.force, -most), most)
    w.biased = w.model
    w.biased.force[...] += bias
    w.biased.centre[...] = bias @ bounds.to_channels
    return w.biased
