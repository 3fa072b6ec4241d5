"""A cvxpy problem, compiled once and then solved again and again by a kept solver.

`Problem.solve` rebuilds its matrices and its solver on every call. Where parameters enter only
the linear cost and the right-hand sides, one sparse product is enough to update them.
"""

import abc
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import clarabel
import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mgenvs.core.compiled import Floats
from mgenvs.errors import MgenvsError

Solution: TypeAlias = Callable[[cp.Variable], Floats]

_USABLE = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
_PRECISE = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)


class Unsolved(MgenvsError, RuntimeError):
    def __str__(self) -> str:
        return (
            f"The solver found no optimum ({self.args[0]:.100}). Look in the scenario for a value "
            f"that is far smaller or larger than the rest."
        )


def solve_once(
    problem: cp.Problem, values: Mapping[cp.Parameter, ArrayLike]
) -> tuple[float, Solution]:
    """The optimum of a program that must have one: by HiGHS, or by Clarabel if it is quadratic."""
    for parameter, value in values.items():
        parameter.value = np.asarray(value)
    try:
        if problem.is_lp():
            problem.solve(cp.HIGHS, ignore_dpp=True)
        else:
            problem.solve(cp.CLARABEL, ignore_dpp=True, **_PRECISE)
    except (cp.SolverError, ValueError) as error:
        raise Unsolved(str(error)) from error
    if problem.status != cp.OPTIMAL:
        raise Unsolved(f"a program ended as {problem.status}")
    return float(problem.value), lambda variable: np.asarray(variable.value)


class Program:
    """The compiled form of a linear, quadratic or second-order cone program.

    It never changes, so it can be shared. Variables must be plain: state their signs as
    constraints. With `fixed`, the parameters are constants, which compiles sooner.
    """

    def __init__(
        self, problem: cp.Problem, fixed: Mapping[cp.Parameter, ArrayLike] | None = None
    ) -> None:
        for parameter in problem.parameters():
            parameter.value = np.asarray(fixed[parameter]) if fixed else np.zeros(parameter.shape)
        data = problem.get_problem_data(cp.CLARABEL, enforce_dpp=not fixed, ignore_dpp=bool(fixed))[
            0
        ]
        form, cones = data[cp.settings.PARAM_PROB], data["dims"]
        rows, columns = data["A"].shape
        # Each tensor maps (parameters, 1) to a matrix in column order; A's last column is b.
        tensor = sparse.coo_array(form.A)
        in_b, by_parameter = tensor.row >= rows * columns, tensor.col < tensor.shape[1] - 1
        in_square = form.P is not None and sparse.csr_array(form.P)[:, :-1].count_nonzero()
        if cones.zero + cones.nonneg + sum(cones.soc) != rows:
            raise ValueError("only linear constraints and second-order cones are supported")
        if in_square or tensor.data[by_parameter & ~in_b].any():
            raise ValueError("a parameter multiplies a variable in a constraint or in a square")

        self.quadratic = sparse.triu(data.get("P", sparse.csc_array((columns, columns)))).tocsc()
        self.squares, self.matrix = self.quadratic.diagonal(), data["A"]
        self.equalities, self.inequalities, self.cones = cones.zero, cones.nonneg, cones.soc
        to_cost = sparse.csr_array(form.q)[:columns]
        to_limits = sparse.csr_array(
            (tensor.data[in_b], (tensor.row[in_b] - rows * columns, tensor.col[in_b])),
            shape=(rows, tensor.shape[1]),
        )
        # From the parameters to the cost and then the limits.
        to_data = sparse.vstack([to_cost, to_limits], "csr").tocoo()
        self.targets, self.sources = np.array(to_data.coords, np.intp)
        self.weights, self.inputs = to_data.data, to_data.shape[1]
        self.places = {
            leaf.id: slice(starts[leaf.id], starts[leaf.id] + leaf.size)
            for leaves, starts in (
                (form.parameters, form.param_id_to_col),
                (form.variables, form.var_id_to_col),
            )
            for leaf in leaves
        }


class Kept(abc.ABC):
    """One user's solver for a program. Parameters start at zero and keep their last value."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._parameters = np.zeros(program.inputs)
        self._parameters[-1] = 1.0
        self._solution = np.zeros(program.matrix.shape[1])

    def set(self, values: Mapping[cp.Parameter, ArrayLike]) -> None:
        parameters, places = self._parameters, self._program.places
        for parameter, value in values.items():
            parameters[places[parameter.id]] = np.asarray(value).ravel("F")

    def solve(self) -> bool:
        """Whether a solution was found. If not, `value` keeps giving the one before."""
        if not np.isfinite(self._parameters).all():
            return False
        solution = self._solve(*self._cost_and_limits())
        if solution is not None:
            self._solution = solution
        return solution is not None

    def value(self, variable: cp.Variable) -> Floats:
        values = self._solution[self._program.places[variable.id]]
        shape = variable.shape
        return values if len(shape) == 1 else values.reshape(shape, order="F")

    def costs(self) -> Solution:
        """What each entry of each variable adds to the cost, if no square mixes two of them."""
        program, solution = self._program, self._solution
        prices = self._cost_and_limits()[0] + program.squares * solution / 2
        costs = prices * solution
        return lambda variable: costs[program.places[variable.id]]

    def _cost_and_limits(self) -> tuple[Floats, Floats]:
        # At this size, scipy's own product spends most of its time on checks.
        program = self._program
        terms = program.weights * self._parameters[program.sources]
        data: Any = np.bincount(program.targets, terms, sum(program.matrix.shape))
        return data[: len(self._solution)], data[len(self._solution) :]

    @abc.abstractmethod
    def _solve(self, cost: Floats, limits: Floats) -> Floats | None: ...


class KeptSolver(Kept):
    """Clarabel. `refines` its steps for a third more time, where the last digits count."""

    def __init__(self, program: Program, refines: bool = False) -> None:
        super().__init__(program)
        self._refines = refines
        self._solver: clarabel.DefaultSolver | None = None
        self.cost = 0.0
        """Of the last solution, without the terms that no variable enters."""

    def _solve(self, cost: Floats, limits: Floats) -> Floats | None:
        if self._solver is None:
            self._solver = self._start(cost, limits)
        else:
            self._solver.update(q=cost.tolist(), b=limits.tolist())
        solution = self._solver.solve()
        if solution.status not in _USABLE:
            self._solver = None  # its scaling was chosen for the first data, and may be the cause
            return None
        self.cost = solution.obj_val
        return np.array(solution.x)

    def _start(self, cost: Floats, limits: Floats) -> clarabel.DefaultSolver:
        program, settings = self._program, clarabel.DefaultSettings()
        settings.verbose = False
        settings.presolve_enable = False  # it would forbid updates
        settings.iterative_refinement_enable = self._refines
        settings.max_threads = 1
        cones = [
            clarabel.ZeroConeT(program.equalities),
            clarabel.NonnegativeConeT(program.inequalities),
            *map(clarabel.SecondOrderConeT, program.cones),
        ]
        return clarabel.DefaultSolver(
            program.quadratic, cost, program.matrix, limits, cones, settings
        )
