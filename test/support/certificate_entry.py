"""An entry point with the certificate alone behind it. Only the kernels' compiler imports this."""

from mr_vmpc.codegen.algebra import kernel, vector
from mr_vmpc.step.certificate import kept, policy
from mr_vmpc.step.certificate.forever import _settle
from mr_vmpc.step.certificate.limits import limits_of
from mr_vmpc.step.certificate.passing import pass_errors, spell_widths
from mr_vmpc.step.certificate.remainders import bound_curvature
from mr_vmpc.step.certificate.stop import check_stop
from mr_vmpc.step.certificate.zonotope import measure
from mr_vmpc.step.sizes import CURVED, X


@kernel
def _spells(w, count):
    """Carry the errors on about the last stop, and leave the last spell's widths in that stop."""
    passing, w.proof.reach[...] = w.proof.lasting.passing, 0.0
    found = pass_errors(w, w.model)
    passing.most = passing.base
    for k in range(count):
        found &= spell_widths(w, w.model, passing.spells[k], w.stop.tube.width)
    return int(found)


@kernel
def run(w, out, operation, count, share):
    """Run a ``certificate_rig.Check``."""
    if operation == 0:
        return int(policy.check_rollout(w))
    if operation == 1:
        return int(policy.check_tube(w, True))
    if operation == 2:
        return int(policy.conclude_in_new_stop(w))
    if operation == 3:
        return int(policy.conclude_in_old_stop(w))
    if operation == 4:
        return int(policy.conclude_in_designed_set(w))
    if operation == 5:
        kept.pass_time(w.proof, count)
        return int(kept.follow_kept(w, w.search.wish))
    if operation == 7:
        kept.review(w)
        return int(w.proof.holds)
    limits = limits_of(w, w.length)
    if operation == 8:  # from the lengths that are there, and a reach that is already ample
        proof, none, reach = w.proof, vector(X), vector(X)
        none[...], reach[...] = 0.0, 100.0
        lengths, width = proof.lasting.lengths, proof.lasting.steady
        return _settle(w, w.model, limits, none, lengths, reach, width)
    if operation == 9:  # about the stop's path, in a box of ``share`` each way
        box = vector(CURVED)
        box[...], to_frame = share, w.proof.sensitivity.to_frame
        to_frame[...] = 0.0
        for k in range(len(to_frame)):
            to_frame[k, k] = 1.0
        bound_curvature(w.model, w.stop.path, box, w.proof.sensitivity)
        return 0
    if operation == 10:
        return int(pass_errors(w, w.model))
    if operation == 11:
        return _spells(w, count)
    if operation == 12:
        measure(w.model, w.scratch, w.proof, w.stop.tube.width)
        return 0
    return check_stop(w.model, w.disturbance, limits, w.scratch, w.stop, w.proof)


def __getattr__(name):
    """``run`` also answers to a name with this file's digest, which keeps the cache honest."""
    if name.startswith("run_"):
        return run
    raise AttributeError(name)
