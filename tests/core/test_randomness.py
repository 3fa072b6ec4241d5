import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mgenvs.core.randomness import Stream, _fold, bell, episode_key, happens, odds_of, uniform


@numba.njit
def draws(count):
    """Each row varies one argument and holds the others."""
    out = np.empty((6, count))
    for n in range(count):
        out[0, n] = uniform(episode_key(n, 0), Stream.LOSS, 0, 0, 0)
        out[1, n] = uniform(1, Stream.LOSS, n, 0, 0)
        out[2, n] = uniform(2, Stream.LOSS, 0, n, 0)
        out[3, n] = uniform(2, Stream.BURST, 0, 0, n)
        out[4, n] = uniform(episode_key(n, 1), Stream.LOSS, 0, 0, 0)
        out[5, n] = bell(3, Stream.FORECAST, n, 0, 0)
    return out


def test_the_mixer_gives_the_published_outputs_of_splitmix64():
    with np.errstate(over="ignore"):
        outputs = [int(_fold(np.uint64(0), n)) for n in range(3)]
    assert outputs == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_draws_are_uniform_and_unrelated_along_every_argument():
    rows = draws(40_000)
    for row in rows[:5]:
        assert stats.kstest(row, "uniform").pvalue > 1e-3
    correlations = np.corrcoef([*rows[:, 1:], *rows[:, :-1]])
    assert np.abs(correlations - np.eye(12)).max() < 0.02
    assert abs(rows[5].mean()) < 0.02 and abs(rows[5].std() - 1) < 0.02


@given(st.integers(0, 2**62), st.floats(0, 1))
def test_odds_decide_as_the_probability_does_even_at_the_draw_itself(key, probability):
    with np.errstate(over="ignore"):
        draw = uniform(key, Stream.LOSS, 1, 2, 3)
        for edge in (probability, draw, np.nextafter(draw, 1)):
            assert happens(key, Stream.LOSS, 1, 2, 3, odds_of(edge)) == (draw < edge)
