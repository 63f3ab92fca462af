"""Deliberate errors in the certificate, each of which the tests in test/step must catch.

    python test/mutants.py [NAME...]

Each is made in a temporary copy of the package, and costs a compile of the certificate. The exit
status is 1 if one survives or no longer applies, or if the tests fail with no error made.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
# The quickest first. Only the last compiles the search, and it is kept to the one small system.
TESTS = (
    "certificate_twin",
    "refusals",
    "clearance",
    "containment",
    "zonotope",
    "responses",
    "gaps",
    "kernels_alone",
    "soundness",
    "limit_routines",
    "nonlinear_limits",
)
PYTEST = ("-m", "pytest", "-x", "-q", "--tb=no", "-rf", "-k", "not quad and not fpu")


class Mutant(NamedTuple):
    file: str
    right: str
    wrong: str

    def applied(self, root=ROOT):
        """The file's text with the error in it. None unless it has just one place there."""
        text = self.path(root).read_text() if self.path(root).exists() else ""
        return text.replace(self.right, self.wrong) if text.count(self.right) == 1 else None

    def path(self, root):
        return root / "mr_vmpc" / "step" / f"{self.file}.py"


TUBE, ZONOTOPE, FOREVER, REMAINDERS, STOP, POLICY, LIMITS, TERMINAL = (
    f"certificate/{name}"
    for name in (
        "tube",
        "zonotope",
        "forever",
        "remainders",
        "stop",
        "policy",
        "limits",
        "terminal",
    )
)
RESPONSES, FRAME, BIAS = "certificate/responses", "certificate/frame", "dynamics/bias"
CLEARANCE, SCENE = "certificate/clearance", "certificate/scene"
KEPT, PASSING, SPREAD = "certificate/kept", "certificate/passing", "dynamics/spread"
ROLLOUT, INPUTS = "dynamics/rollout", "dynamics/inputs"
NONLINEAR, LIMIT_ROUTINES = "certificate/nonlinear", "limit_routines"
MUTANTS = {
    "no-remainders": Mutant(REMAINDERS, "    if not bounded:\n", "    if True:\n"),
    "no-remainder-in-widths": Mutant(REMAINDERS, "width[m] += moved", "width[m] += 0.0 * moved"),
    "no-remainder-in-segments": Mutant(TUBE, "bound + remainder", "bound + 0.0 * remainder"),
    "half-disturbance-in-segments": Mutant(
        TUBE, "(proof.sensitivity.bound + rem", "(0.5 * proof.sensitivity.bound + rem"
    ),
    "no-disturbance-in-widths": Mutant(SPREAD, "found.bound[k] * sizes", "0.0 * sizes"),
    "straight-channels-move-no-signal": Mutant(SPREAD, "lane] = found.bound[k]", "lane] = 0.0"),
    "basis-needs-no-inverse": Mutant(TUBE, "not at_most(error, _INVERTED * typical)", "False"),
    "tube-starts-with-no-width": Mutant(
        TUBE, "(errors, rows, disturbance.unseen + ", "(errors, rows, "
    ),
    "later-states-are-exact": Mutant(TUBE, "(disturbance.unseen + bent) @ loop", "bent @ loop"),
    "inputs-ignore-the-estimate": Mutant(
        TUBE, "disturbance.unseen[k] * loop.gain", "0.0 * loop.gain"
    ),
    "inputs-ignore-the-mass": Mutant(TUBE, "bent[k] * loop.gain", "0.0 * loop.gain"),
    "nudges-are-free": Mutant(TUBE, "+= nudge[k] * abs(", "+= 0.0 * abs("),
    "nudges-move-no-signal": Mutant(SPREAD, "k - first] = sizes[k]\n", "k - first] = 0.0\n"),
    "slow-velocity-ignores-nudges": Mutant(SPREAD, "sizes[k] * linear.", "0.0 * linear."),
    "velocity-error-halved": Mutant(TUBE, "moved[k] += sensed[k]", "moved[k] += 0.5 * sensed[k]"),
    "mass-matrix-does-not-vary": Mutant(
        TUBE, "(reach + disturbance.sensed) @", "disturbance.sensed @"
    ),
    "correction-is-free": Mutant(
        TUBE, "sum_of_sizes(image) + loop.correction @ by_input", "sum_of_sizes(image)"
    ),
    "merge-drops-what-is-left": Mutant(ZONOTOPE, "added += _merge(", "_merge("),
    "merge-forgets-a-neighbour": Mutant(ZONOTOPE, "(1.0 + newer) * h", "1.0 * h"),
    "plans-errors-are-forgotten": Mutant(
        FOREVER, "once[...] = box_of(", "once[...] = 0.0 * box_of("
    ),
    "steady-tube-need-not-hold": Mutant(
        FOREVER, "at_most(needed, lengths) and", "at_most(0.5 * needed, lengths) and"
    ),
    "stop-ignores-its-offset": Mutant(
        POLICY, "last.trial.y[X] - proof.rest.y[X], 0)", "0.0 * last.trial.y[X], 0)"
    ),
    "tubes-stop-need-not-rest": Mutant(
        PASSING, "return abs((proof.rest", "return 0.0 * abs((proof.rest"
    ),
    "limits-skipped-on-the-way-to-rest": Mutant(
        FOREVER, "if meanwhile != NO_OBSTACLE:", "if False:"
    ),
    "peak-of-first-micro-step": Mutant(REMAINDERS, "maximum(peak, width[m, CURVED])", "peak"),
    "strides-have-no-bows": Mutant(RESPONSES, "            if own:", "            if False:"),
    "peaks-have-no-bows": Mutant(
        RESPONSES, "accumulate(found.peaks[m], found.walk.greatest_bow, sizes)", "pass"
    ),
    "carried-errors-have-no-bows": Mutant(PASSING, "    return +box", "    return 0.0 * box"),
    "only-a-strides-start-is-checked": Mutant(PASSING, "+ inner * maximum(", "+ 0.0 * maximum("),
    "bias-is-not-taken-off": Mutant(BIAS, "= bias @ bounds.to_channels", "= 0.0"),
    "bias-only-helps": Mutant(REMAINDERS, "most[DOWNWARD] + found.centre", "most[DOWNWARD]"),
    "remainders-only-rise": Mutant(
        "routines", "np.array([high, -low])", "np.array([high, 0 * low])"
    ),
    "frame-keeps-the-disturbance": Mutant(FRAME, "abs(found.to_frame[k])", "found.to_frame[k]"),
    "frame-keeps-the-centre": Mutant(
        FRAME, "centre[FRAMED] @ found.to_frame", "centre[FRAMED] * 1.0"
    ),
    "frame-needs-no-inverse": Mutant(FRAME, "inverse[...] = math.nan", "pass"),
    "frame-transposed-in-curvature": Mutant("routines", "(to_frame.T, middle", "(to_frame, middle"),
    "effects-keep-out-of-the-frame": Mutant(
        FRAME, "frame[k, j] * linear", "1.0 * (k == j) * linear"
    ),
    "pushes-keep-out-of-the-frame": Mutant(SPREAD, "= found.frame[k, j]", "= 1.0 * (k == j)"),
    "any-gain-is-held": Mutant(
        "dynamics/linearise", "drive.held &= at_most", "drive.held |= at_most"
    ),
    "corrections-are-held": Mutant(TUBE, "count, False)", "count, True)"),
    "rises-are-free": Mutant(PASSING, "+= minimum(rise @", "+= 0.0 * minimum(rise @"),
    "rises-are-forgotten": Mutant(PASSING, "+= spell.steps * (most", "+= 0.0 * (most"),
    "base-is-not-summed": Mutant(PASSING, "+ passing.summed[m] + ", "+ "),
    "spells-keep-their-last-stride": Mutant(
        PASSING, "maximum(spell.width[m], width[m])", "width[m]"
    ),
    "last-bundle-is-skipped": Mutant(SPREAD, "range(-(-count // LANES))", "range(count // LANES)"),
    "correction-moves-no-signal": Mutant(TUBE, "j, loop.correction[j])", "j, 0.0)"),
    "any-split": Mutant(STOP, "1.0 if 0 < split < 1 else math.nan", "1.0"),
    "remainders-feed-on-nothing": Mutant(REMAINDERS, "if at_most(moved, allowance):", "if True:"),
    "curvature-on-the-path-only": Mutant(
        "routines", "hull[:n] - share * sides, hull[n:] + share * sides", "hull[:n], hull[n:]"
    ),
    "half-coupling": Mutant(SPREAD, "coupling[k], sizes)", "coupling[k], 0.5 * sizes)"),
    "no-coupling-over-micro-steps": Mutant(
        SPREAD, "maximum(found.coupling[k], sizes)", "(m == 0) * sizes + found.coupling[k]"
    ),
    "slow-velocity-ignores-channels": Mutant(
        SPREAD, "multiply(tile[SLOW_VELOCITY], linear.response[EVERY_SLOW, PUSHES], pushes)", "pass"
    ),
    "unbounded-remainders-pass": Mutant(POLICY, "broken if bounded else THE_END", "broken"),
    "path-limits-skipped": Mutant(
        POLICY, "broken_limit(limits_of(w, i), w.stages[i].trial.signals, none)", "NO_OBSTACLE"
    ),
    "lower-limit-ignores-width": Mutant(LIMITS, "signals[m] - width[m]", "signals[m] + width[m]"),
    "new-stop-need-not-hold-the-end": Mutant(POLICY, " and not inside:", " and False:"),
    "old-stop-for-any-estimate": Mutant(POLICY, "proof.holds and same_model", "proof.holds"),
    "designed-set-ignores-tube": Mutant(POLICY, "level_of(w.terminal.V, proof.errors)", "0.0"),
    "designed-set-ignores-fences": Mutant(TERMINAL, "1.0 if needed <= -1.0 else -needed", "1.0"),
    "tail-outside-the-tube": Mutant(
        KEPT, "at_most(abs(offset), reach", "at_most(0.5 * abs(offset), reach"
    ),
    "stop-need-not-rest": Mutant(
        STOP, "rest.signals[P - 1, STATE] - rest.y[X]", "rest.y[X] - rest.y[X]"
    ),
    "stop-limits-skipped": Mutant(STOP, "if broken != NO_OBSTACLE:", "if False:"),
    "solids-ignore-the-tube": Mutant(POLICY, "touched_by_trial(w, True)", "NO_OBSTACLE"),
    "solids-ignore-the-rollout": Mutant(POLICY, "touched_by_trial(w, False)", "NO_OBSTACLE"),
    "solids-ignore-the-first-gap": Mutant(SCENE, "if w.plant.first_only:", "if False:"),
    "solids-only-at-nodes": Mutant(CLEARANCE, "range(m, m + 2)", "range(m + 1, m + 2)"),
    "cylinder-has-no-radius": Mutant(CLEARANCE, "support += solid.disc", "support += 0.0"),
    "last-solid-skipped": Mutant(
        CLEARANCE, "scene.count):\n        scene.near", "scene.count - 1):\n        scene.near"
    ),
    "pen-grows-too-far": Mutant(CLEARANCE, " / total(abs(normal))", ""),
    "stop-is-not-penned": Mutant(POLICY, "penned = w.scene.pen,", "penned = limits,"),
    "plan-need-not-end-in-the-pen": Mutant(SCENE, "if inside else THE_END", "if True else THE_END"),
    "old-stop-is-joined-unchecked": Mutant(POLICY, "touched_on_joining(w) != NO_OBSTACLE", "False"),
    "new-scene-is-not-reviewed": Mutant(KEPT, "touched_by_kept(w) == NO_OBSTACLE", "True"),
    "kept-stop-takes-one-step": Mutant(SCENE, "if touched == NO_OBSTACLE:  #", "if False:  #"),
    "play-is-free": Mutant(
        TUBE, "disturbance.correction + abs(tube.play)", "disturbance.correction"
    ),
    "any-wish-is-granted": Mutant(KEPT, "minimum(maximum(change, -play), play)", "change"),
    "play-outlives-its-tube": Mutant(KEPT, "1.0 if w.disturbance.declared else 0.0", "1.0"),
    "force-play-is-free": Mutant(FRAME, "+ abs(tube.force_play) @", "+ 0.0 * tube.force_play @"),
    "force-play-has-no-gap": Mutant(TUBE, "+= loop.force_play @", "+= 0.0 * loop.force_play @"),
    "nudges-have-no-gap": Mutant("constants", "if errors.nudge.any():", "if False:"),
    "force-play-has-a-sign": Mutant(FRAME, "abs(tube.force_play)", "tube.force_play"),
    "any-estimate-is-allowed": Mutant(KEPT, "biased and allows_estimate(w)", "biased"),
    "newton-stops-early": Mutant(ROLLOUT, "_SOLVED = 1e-9", "_SOLVED = 1e-2"),
    "unsolved-step-passes": Mutant(
        ROLLOUT, "last = size\n    return False", "last = size\n    return True"
    ),
    "slow-guesses-trusted": Mutant(ROLLOUT, "signals[m, SLOW] = signals[0, SLOW]", "pass"),
    "limit-has-no-remainder": Mutant(NONLINEAR, "min(width[k] + added[k],", "min(width[k],"),
    "limit-has-no-cross-terms": Mutant(LIMIT_ROUTINES, "reach[a] * reach[b]", "0.0"),
    "limit-has-no-kinks": Mutant(LIMIT_ROUTINES, "*map(_size, kinks), ", ""),
    "limit-with-no-value-holds": Mutant(LIMIT_ROUTINES, "nodes, UNDEFINED)", "nodes, -1.0)"),
    "limit-needs-no-value-in-the-tube": Mutant(NONLINEAR, "width[k] += abs(value[k])", "pass"),
    "limit-only-at-nodes": Mutant(NONLINEAR, "= beyond + (pair", "= 0.0 * beyond + (pair"),
    "limit-starts-where-it-ends": Mutant("dynamics/nonlinear", "if HAS_BEFORE:", "if False:"),
    "input-rows-not-projected": Mutant(INPUTS, "if not inside:", "if False:"),
}


def first_failure(copy):
    """The first test that fails in this copy of the project, or None."""
    cache = os.environ.get("MR_VMPC_CACHE") or str(copy / "cache")
    settings = {"PYTHONPATH": str(copy), "MR_VMPC_CACHE": cache}
    command = [sys.executable, *PYTEST, *(f"test/step/test_{name}.py" for name in TESTS)]
    environment = {**os.environ, **settings, "COLUMNS": "1000"}
    done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    if done.returncode == 0:
        return None
    # Only a test's verdict counts: a mutant that does not compile has shown nothing.
    failed = re.search(r"^FAILED \S+?::(.*?) - (assert|AssertionError)", done.stdout, re.MULTILINE)
    if not failed:
        raise RuntimeError(f"the tests did not reach a verdict:\n{done.stdout}{done.stderr}")
    return failed[1]


def main(names):
    if unknown := sorted(set(names) - set(MUTANTS)):
        sys.exit(f"no such mutant: {', '.join(unknown)}; choose from {', '.join(MUTANTS)}")
    faults = 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for part in ("mr_vmpc", "test", "config"):
            shutil.copytree(ROOT / part, copy / part, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        if failure := first_failure(copy):
            sys.exit(f"{failure} fails with no error made")
        for name in names or MUTANTS:
            mutant, failure = MUTANTS[name], None
            if (text := mutant.applied(copy)) is not None:
                right = mutant.path(copy).read_text()
                mutant.path(copy).write_text(text)
                failure = first_failure(copy)
                mutant.path(copy).write_text(right)
            fault = "NO LONGER APPLIES" if text is None else "SURVIVES"
            print(f"{name}: {f'caught by {failure}' if failure else fault}", flush=True)
            faults += failure is None
    print(f"{len(names or MUTANTS) - faults} caught, {faults} not")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
