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
TESTS = ("certificate_twin", "refusals", "containment", "kernels_alone", "soundness")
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


TUBE, REMAINDERS, STOP, POLICY, LIMITS, TERMINAL = (
    f"certificate/{name}" for name in ("tube", "remainders", "stop", "policy", "limits", "terminal")
)
LINEARISE, ROLLOUT, INPUTS = (f"dynamics/{name}" for name in ("linearise", "rollout", "inputs"))
MUTANTS = {
    "no-remainders": Mutant(TUBE, "    if not bounded:\n", "    if True:\n"),
    "no-remainder-in-widths": Mutant(TUBE, "width[m] += moved", "width[m] += 0.0 * moved"),
    "half-remainder-in-shapes": Mutant(TUBE, "bound + remainder", "bound + 0.5 * remainder"),
    "no-disturbance-in-widths": Mutant(TUBE, "disturbed[m] + extents(", "extents("),
    "peak-of-first-micro-step": Mutant(TUBE, "maximum(peak, tube.width[m, CURVED])", "peak"),
    "any-split": Mutant(TUBE, "1.0 if 0 < split < 1 else math.nan", "1.0"),
    "remainders-feed-on-nothing": Mutant(REMAINDERS, "if at_most(moved, allowance):", "if True:"),
    "curvature-on-the-path-only": Mutant(REMAINDERS, "low - box, high + box", "low, high"),
    "half-coupling": Mutant(LINEARISE, "slopes[c] = most", "slopes[c] = 0.5 * most"),
    "no-coupling-over-micro-steps": Mutant(LINEARISE, "    if P > 1:\n", "    if False:\n"),
    "slow-velocity-ignores-channels": Mutant(
        LINEARISE, "_respond(linear, scratch.by_channel[n], some)", "pass"
    ),
    "unbounded-remainders-pass": Mutant(POLICY, "broken if bounded else THE_END", "broken"),
    "path-limits-skipped": Mutant(
        POLICY, "        if proof.obstacle != NO_OBSTACLE:\n", "        if False:\n"
    ),
    "lower-limit-ignores-width": Mutant(LIMITS, "signals[m] - width[m]", "signals[m] + width[m]"),
    "new-stop-holds-only-the-path": Mutant(
        POLICY,
        "holds(stop.tube.shape, stop.entry_split, last.tube.shape, offset)",
        "holds(stop.tube.shape, stop.entry_split, w.stages[0].tube.shape, offset)",
    ),
    "old-stop-for-any-estimate": Mutant(POLICY, "proof.holds and same_model", "proof.holds"),
    "designed-set-ignores-tube": Mutant(POLICY, "level_of(terminal.V, last.tube.shape)", "0.0"),
    "designed-set-ignores-fences": Mutant(TERMINAL, "1.0 if needed <= -1.0 else -needed", "1.0"),
    "tail-outside-the-tube": Mutant(POLICY, "x - kept.path.y[X])", "0.5 * (x - kept.path.y[X]))"),
    "stop-need-not-rest": Mutant(
        STOP, "rest.signals[P - 1, STATE] - rest.y[X]", "rest.y[X] - rest.y[X]"
    ),
    "stop-limits-skipped": Mutant(STOP, "if broken != NO_OBSTACLE:", "if False:"),
    "stop-invariant-with-half-the-disturbance": Mutant(
        STOP,
        "    add_ellipsoids(after, stop.step_split",
        "    blend(after, 0.25, after, 0.0, after)\n    add_ellipsoids(after, stop.step_split",
    ),
    "newton-stops-early": Mutant(ROLLOUT, "_SOLVED = 1e-9", "_SOLVED = 1e-2"),
    "unsolved-step-passes": Mutant(
        ROLLOUT, "last = size\n    return False", "last = size\n    return True"
    ),
    "slow-guesses-trusted": Mutant(ROLLOUT, "signals[m, SLOW] = signals[0, SLOW]", "pass"),
    "input-rows-not-projected": Mutant(INPUTS, "if not inside:", "if False:"),
}


def first_failure(copy):
    """The first test that fails in this copy of the project, or None."""
    cache = os.environ.get("MR_VMPC_CACHE") or str(copy / "cache")
    settings = {"PYTHONPATH": str(copy), "MR_VMPC_CACHE": cache, "PYTHONDONTWRITEBYTECODE": "1"}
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
