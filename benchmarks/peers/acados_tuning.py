"""Searches for the fastest options of acados on a problem, and keeps them in acados_options.json.

The search changes one option at a time, for the least product of median and p99. A
choice must keep the closed-loop cost within 0.5% of the defaults', with no more violation or
failed solves.
"""

import json
from pathlib import Path

import numpy as np
from harness.loop import interleaved
from harness.page import progress

from mr_vmpc.files import write_atomically
from peers.acados_rti import Options, acados_for

_FILE = Path(__file__).with_name("acados_options.json")
_ROUNDS = 3
_WORTHWHILE = 0.96  # a smaller gain is taken for noise
CHOICES = {
    "integrator": ("ERK4", "RK4", "RK2"),
    "shift": (False, True),
    "hpipm_mode": ("BALANCE", "SPEED", "SPEED_ABS"),
    "tolerance": (None, 1e-4, 1e-3, 1e-2, 1e-1),
    "first_barrier": (None, 1.0, 1e-1, 1e-2, 1e-3, 1e-4),
    "warm_start": (0, 1, 2),
    "riccati": (1, 0),
    "qp_solver": ("PARTIAL_CONDENSING_HPIPM", "FULL_CONDENSING_HPIPM", "FULL_CONDENSING_QPOASES"),
}
_MOST_DENSE = 150  # inputs over the horizon, past which full condensing is hopeless


def options_for(name, formulation, task, *, search):
    """The kept options, after a search if one is asked for or none are kept.

    ``search`` is None, or the options to search again from the kept ones: none stands for all.
    """
    kept = Options(**_kept()[name]) if name in _kept() else None
    if search is not None or kept is None:
        kept = _search(formulation, task, kept if search else None, search)
        write_atomically(_FILE, json.dumps(_kept() | {name: kept._asdict()}, indent=2) + "\n")
    return kept


def _kept():
    return json.loads(_FILE.read_text()) if _FILE.exists() else {}


def _search(formulation, task, start, only):
    N = formulation.N
    sizes = sorted({max(round(N / block), 1) for block in (1, 2, 3, 4, 6, 8, 12, 20)})
    choices = {"stages": sizes, **CHOICES}
    if N * formulation.n_u > _MOST_DENSE:
        del choices["qp_solver"]
    best = start or Options(stages=N)
    plain = _trial(formulation, task, [Options(stages=N)], 1)[Options(stages=N)]
    for option, values in [*choices.items(), ("stages", sizes)]:
        candidates = {best, *(best._replace(**{option: value}) for value in values)}
        if ("FULL" in best.qp_solver and option == "stages") or (start and option not in only):
            continue
        scores = {
            options: _score(record)
            for options, record in _trial(formulation, task, candidates, _ROUNDS).items()
            if _as_good(record, plain)
        } or {best: 0.0}
        fastest = min(scores, key=scores.get)
        best = fastest if scores[fastest] < _WORTHWHILE * scores.get(best, np.inf) else best
        tried = ", ".join(f"{getattr(o, option)}: {1e6 * s:.0f}" for o, s in scores.items())
        progress(f"acados {option} = {getattr(best, option)} (microseconds at {tried})")
    return best


def _trial(formulation, task, candidates, rounds):
    solvers = {o: acados_for(formulation, o, task) for o in candidates}
    return interleaved(solvers, rounds, budget=1.0, task=task)


def _score(record):
    return record.figures().prod() ** 0.5


def _as_good(record, plain):
    return (
        record.cost <= 1.005 * plain.cost
        and record.violation <= plain.violation + 1e-6
        and record.unsound <= plain.unsound
    )
