import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgenvs.baselines.optimisation.simplex import Exclusive, KeptSimplex
from mgenvs.baselines.optimisation.solver import Program

x, y = cp.Variable(2), cp.Variable(2)
cost, cap, total = cp.Parameter((2, 2)), cp.Parameter(2), cp.Parameter()
LIMITS = [x >= 0, y >= 0, 2 * x <= cap, x <= 1, y <= 2, x + y <= 2.5, x[0] + y[1] == total]
GOAL = cp.Minimize(cost[0] @ x + cost[1] @ y)
PROGRAM = Program(cp.Problem(GOAL, LIMITS))
SIDES = [
    cp.Problem(GOAL, [*LIMITS, one[0] == 0, other[1] == 0])
    for one, other in itertools.product([x, y], repeat=2)
]


@given(seed=st.integers(0, 1000))
def test_updates_give_the_best_of_every_choice_of_sides(seed):
    generator, solver = np.random.default_rng(seed), KeptSimplex(PROGRAM, [Exclusive(x, y, 2)])
    for _ in range(2):
        cost.value, cap.value = generator.normal(size=(2, 2)), generator.uniform(0, 4, 2)
        total.value = generator.uniform(0, 2)
        solver.set({parameter: parameter.value for parameter in (cost, cap, total)})
        assert solver.solve()
        found = cost.value[0] @ solver.value(x) + cost.value[1] @ solver.value(y)
        assert found == pytest.approx(min(side.solve(cp.CLARABEL) for side in SIDES), abs=1e-5)
        assert np.minimum(solver.value(x), solver.value(y)).max() < 1e-5


def test_it_branches_only_when_the_relaxation_uses_both_sides():
    solver = KeptSimplex(PROGRAM, [Exclusive(x, y, 2)])
    for weights, branched in (([[1, -1], [-1, 1]], False), (-np.ones((2, 2)), True)):
        solver.set({cost: weights, cap: [2, 2], total: 1.5 * branched})
        assert solver.solve() and solver.branched == branched


@pytest.mark.parametrize("bad", [{total: 9}, {total: np.nan}, {cap: [-1, 0]}])
def test_a_failure_is_reported_and_the_next_solve_is_sound(bad):
    solver, good = KeptSimplex(PROGRAM), {total: 3, cap: [2, 2]}
    for values, solvable in ((good, True), (bad, False), (good, True)):
        solver.set(values)
        assert solver.solve() == solvable
    assert (solver.value(x)[0], solver.value(y)[1]) == pytest.approx((1, 2))


def test_a_quadratic_cost_is_refused():
    with pytest.raises(ValueError, match="must be linear"):
        KeptSimplex(Program(cp.Problem(cp.Minimize(cp.sum_squares(x)), LIMITS)))
