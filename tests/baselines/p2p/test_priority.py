import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from mgenvs.baselines.p2p.consensus import Totals, portions

KW = st.integers(0, 40).map(lambda hundreds: 100.0 * hundreds)


@given(out_kw=KW, in_kw=st.lists(KW, min_size=1, max_size=4), seed=st.integers(0, 99))
def test_the_portions_solve_the_papers_linear_program(out_kw, in_kw, seed):
    """(16) to (18), for any weights that fall with the priority."""
    weights, in_kw = (
        -np.sort(-np.random.default_rng(seed).uniform(1, 10, len(in_kw))),
        np.array(in_kw),
    )
    best = linprog([0, *-weights * in_kw], A_eq=[[out_kw, *-in_kw]], b_eq=[0], bounds=(0, 1))
    m, n = portions(Totals(np.array([out_kw]), in_kw[:, None]))
    assert [m[0] * out_kw, *n[:, 0] * in_kw] == pytest.approx(best.x * [out_kw, *in_kw], abs=1e-6)
    assert 0 <= min(m.min(), n.min()) <= max(m.max(), n.max()) <= 1
