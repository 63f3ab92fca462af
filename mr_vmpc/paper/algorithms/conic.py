"""CVXPY programs that are built once, and then only given new numbers."""

import warnings
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from mr_vmpc.arrays import Array

# Every answer is checked afterwards, so a stalled solve's last iterate is welcome.
_OPTIONS = {"accept_unknown": True, "warm_start": False}

# CVXPY's parametrised form takes about 20 bytes for each pair of a variable and a parameter.
# Past this many pairs it is cheaper to let it put in the numbers afresh at each solve.
_MOST_PAIRS = 50_000_000


class Program:
    """A subclass sets ``problem``, with its numbers made by ``parameter`` and ``each``."""

    problem: Any
    tolerance = 1e-8

    def __init__(self) -> None:
        self._parameters: dict[str, list[Any]] = {}

    def parameter(self, name: str, *shape: int) -> Any:
        """A new parameter. Those that share a name divide ``solve``'s array of that name."""
        self._parameters.setdefault(name, []).append(cp.Parameter(shape))
        return self._parameters[name][-1]

    def each(self, name: str, rows: int, vectors: Any) -> Any:
        """(N, rows): N matrices, each times its own row of ``vectors``.

        Each is its own parameter, as CVXPY needs memory in the square of a parameter's size.
        """
        count, columns = vectors.shape
        return cp.vstack([self.parameter(name, rows, columns) @ vectors[i] for i in range(count)])

    @cached_property
    def _options(self) -> dict[str, Any]:
        unknowns, numbers = (
            sum(leaf.size for leaf in leaves)
            for leaves in (self.problem.variables(), self.problem.parameters())
        )
        form = "enforce_dpp" if unknowns * numbers <= _MOST_PAIRS else "ignore_dpp"
        tolerances = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), self.tolerance)
        return {form: True, **tolerances, **_OPTIONS}

    def solve(
        self, unknowns: list[Any], *, refine: bool = False, **numbers: Any
    ) -> list[Array] | None:
        """The values that the solver left in ``unknowns``, or None if it left no finite ones.

        Its status is not read: the caller checks the values themselves. ``refine`` has it refine
        its linear solves, which doubles the time.
        """
        for name, parameters in self._parameters.items():
            if not np.isfinite(numbers[name]).all():
                return None
            parts = np.reshape(numbers[name], (len(parameters), *parameters[0].shape))
            for parameter, part in zip(parameters, parts, strict=True):
                parameter.save_value(part)  # unlike setting .value, this does not check each again
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                self.problem.solve(cp.CLARABEL, iterative_refinement_enable=refine, **self._options)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Clarabel's Rust is not an Exception
            if isinstance(error, cp.SolverError) or type(error).__name__ == "PanicException":
                return None
            raise
        values = [unknown.value for unknown in unknowns]
        usable = all(value is not None and np.isfinite(value).all() for value in values)
        return [np.array(value) for value in values] if usable else None
