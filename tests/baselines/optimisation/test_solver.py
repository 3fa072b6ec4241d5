import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgenvs.baselines.optimisation.solver import KeptSolver, Program

x, target, cap = cp.Variable((2, 3)), cp.Parameter((2, 3)), cp.Parameter(2)
NEAREST = cp.Problem(
    cp.Minimize(cp.sum_squares(x) / 2 - cp.sum(cp.multiply(target, x))),
    [x >= 0, cp.sum(x, axis=1) == cap],
)
PROGRAM = Program(NEAREST)


@given(seed=st.integers(0, 1000))
def test_updates_give_what_another_solver_finds_afresh(seed):
    generator, solver = np.random.default_rng(seed), KeptSolver(PROGRAM)
    for _ in range(3):
        target.value, cap.value = generator.normal(size=(2, 3)), generator.uniform(0.1, 5, 2)
        solver.set({target: target.value, cap: cap.value})
        assert solver.solve()
        NEAREST.solve(cp.HIGHS)
        np.testing.assert_allclose(solver.value(x), x.value, atol=1e-3)


@pytest.mark.parametrize("bad", [-1.0, np.nan])
def test_a_failure_is_reported_and_the_next_solve_is_sound(bad):
    solver = KeptSolver(PROGRAM)
    for values, solvable in (([3, 3], True), ([bad, 3], False), ([6, 6], True)):
        solver.set({cap: values})
        assert solver.solve() == solvable
    np.testing.assert_allclose(solver.value(x), 2, atol=1e-6)


def test_a_parameter_that_would_change_the_matrix_is_refused():
    with pytest.raises(ValueError, match="multiplies a variable"):
        Program(cp.Problem(cp.Minimize(cp.sum(x)), [cp.multiply(target, x) >= 1]))
