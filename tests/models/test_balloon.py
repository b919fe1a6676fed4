import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dcmstream._models import balloon


@pytest.mark.parametrize("dt", [0.05, 2.0])
def test_bold_solves_the_equations_as_himpe_writes_them(dt):
    def rates(_, state, x):
        s, f, v, q = state
        out = v ** (1 / 0.32)
        extraction = (1 - 0.66 ** (1 / f)) / 0.34
        ds = x - 0.65 * s - 0.41 * (f - 1)
        return ds, s, (f - out) / 0.98, (f * extraction - out * q / v) / 0.98

    activity = np.random.default_rng(0).uniform(-0.1, 0.8, 30)
    state, expected = balloon.REST, []
    for x in activity:
        _, _, v, q = state = solve_ivp(rates, (0, dt), state, args=(x,), rtol=1e-9).y[:, -1]
        expected.append(0.02 * (7 * 0.34 * (1 - q) + 2 * (1 - q / v) + (2 * 0.34 - 0.2) * (1 - v)))
    actual = balloon.bold(balloon.HIMPE, activity, dt)
    np.testing.assert_allclose(actual, expected, atol=1e-4 * max(expected))


def test_a_closed_vessel_stays_finite_and_recovers():
    trace = balloon.bold(balloon.PRANDO, np.r_[-np.ones(10), np.zeros(60)], 1.0)
    assert np.isfinite(trace).all()
    assert abs(trace[-1]) < 1e-5


def test_draws_follow_the_priors():
    rng = np.random.default_rng(0)
    drawn = np.array([balloon.draw(balloon.PRANDO, rng) for _ in range(2000)])
    np.testing.assert_allclose(drawn[:, :5].mean(axis=0), balloon.PRIOR_MEAN, rtol=0.02)
    np.testing.assert_allclose(drawn[:, :5].var(axis=0), balloon.PRIOR_VARIANCE, rtol=0.12)
    assert (drawn > 0).all()
