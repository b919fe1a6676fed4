import numpy as np

from dcmstream._core import elementary


def test_the_vectorisable_functions_agree_with_numpy():
    x = np.random.default_rng(0).uniform(-1, 1, 400) * np.geomspace(1e-3, 600, 400)
    np.testing.assert_allclose([elementary.exp(v) for v in x], np.exp(x), rtol=1e-10)
    np.testing.assert_allclose([elementary.log(v) for v in np.exp(x)], x, atol=1e-10)
    np.testing.assert_allclose([elementary.turn(v) for v in x], np.exp(1j * x), atol=1e-10)


def test_they_do_not_hide_a_failed_fit():
    assert np.isnan([elementary.exp(np.nan), elementary.log(np.nan), elementary.log(np.inf)]).all()
    assert np.isnan(elementary.turn(np.nan))
