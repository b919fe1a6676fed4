"""Each closed form follows from its mass's one definition."""

import numpy as np
import pytest
from scipy import optimize

from dcmstream import InputError, erp, load_config
from dcmstream._methods.erp.network import build, responses
from dcmstream._models import COLUMNS
from dcmstream._models.base import linearise
from dcmstream._models.cmc import Microcircuit, network_transfer
from dcmstream._models.column import Column, Kind, Path, Synapse
from dcmstream._models.dynamics import potential, synapse_rates, synaptic_inputs, transmit, unwind
from dcmstream._models.populations import integrate, zero_state
from dcmstream._models.wendling import Wendling
from tests.support import slopes

# No two constants are equal, so that one cannot pass for another.
MASS = Wendling(efferent_rate=70.0, c2=104.0, c4=31.0)
GAINS = np.array([4.5, 3.5, 24.0])
LOG_GAINS = np.log(GAINS / (5, 3, 20))


def test_the_linearisation_is_that_of_the_definition():
    def inputs(y, drive=0.0):
        return np.array(synaptic_inputs(MASS, GAINS, MASS.input_mean + drive, y))

    rates, freqs = np.array(synapse_rates(MASS)), np.arange(1.0, 100, 7)
    rest = optimize.fsolve(lambda y: inputs(y) / rates - y, [0.12, 30, 2, 22, 0.06, 0.12])
    loops, entry = slopes(inputs, rest).T, slopes(lambda u: inputs(rest, u[0]), np.zeros(1))[0]
    states = [
        np.linalg.solve(np.diag((2j * np.pi * f + rates) ** 2 / rates) - loops, entry)
        for f in freqs
    ]
    transfer = states @ slopes(lambda y: potential(MASS, y), rest)
    found = linearise(MASS, np.r_[LOG_GAINS, 0, 0], 0.0, freqs)
    np.testing.assert_allclose(found.transfer[0], transfer, rtol=1e-4)
    np.testing.assert_allclose(found.efferent[0], np.array(states)[:, -1] / transfer, rtol=1e-4)
    assert found.output[0] == pytest.approx(rest[-1])


def test_the_hidden_synapses_are_recovered_from_a_simulated_potential():
    step, state, courses = 1 / 8192, zero_state(MASS, 1), []
    for noise in np.random.default_rng(0).normal(size=(8192, 1, 1)):
        courses.append(state[0, 0].copy())
        integrate(MASS, GAINS[None], np.zeros((1, 1)), noise, step, state)
    v, settled = np.array([potential(MASS, y) for y in courses]), np.array(courses[4096:])
    entry = unwind(MASS, LOG_GAINS, np.pad(v[None], [(0, 3), (0, 0)]), step)
    feedback = [synaptic_inputs(MASS, GAINS, 0.0, y)[1] for y in settled]
    assert (entry.rate, entry.gain) == pytest.approx((synapse_rates(MASS)[1], GAINS[0]))
    for found, expected in (
        (entry.level[0], settled[:, 1]),
        (entry.feedback[0], feedback),
        (transmit(MASS, LOG_GAINS, v, step), settled[:, -1]),
    ):
        np.testing.assert_allclose(found[4096:], expected, atol=0.02 * np.std(expected))


def microcircuit():
    mass, cells = Microcircuit(), ("sp", "ss", "ii", "dp")
    signs = {"sp_to_ss": -1, "ii_to_ss": -1, "ii_to_dp": -1}
    paths = [
        Path(name[:2], name[-2:], -1.0, name, None)
        if name[:2] == name[-2:]
        else Path(name[:2], name[-2:], float(signs.get(name, 1)), name)
        for name in mass._fields[:10]
    ]
    kinds = {name: Kind(getattr(mass, name), 0.0) for name in mass._fields[:14]}
    return Column(
        synapses={cell: Synapse(f"{cell}_time") for cell in cells},
        potentials={cell: {cell: 1.0} for cell in cells},
        intrinsic=tuple(paths),
        extrinsic={
            "forward": (Path("sp", "ss"), Path("sp", "dp", 0.5)),
            "backward": (Path("dp", "sp", -1.0), Path("dp", "ii", -0.5)),
        },
        entry="ss",
        kinds=kinds | {"intrinsic_delay": Kind(0.001, 0.0), "delay": Kind(0.008, 0.0)},
    )


def test_a_table_alone_gives_the_evoked_method_another_mass(monkeypatch):
    """A faint pulse into two microcircuits has the spectrum of their transfer function."""
    monkeypatch.setitem(COLUMNS, "cmc", microcircuit())
    step, area, freqs = 1e-4, 1e-6, np.array([3.0, 11.0, 30.0, 60.0])
    settings = {
        "model": "cmc",
        "networks": {"n": {"inputs": ["A"], "forward": ["A -> B"], "backward": ["B -> A"]}},
        "parameters": {"forward": 200, "backward": 150, "input": 512},
        "stimulus": [[0, area / step], [step, area / step]],
        "slope": 2 / 3,
        "fluctuations": 0,
    }
    model, times = (
        build(load_config(erp=settings).erp, "n", "AB", "s", 0.6),
        np.arange(0, 0.6, step),
    )
    waves = responses(model, model.theta(), times)[0, ..., -1]
    found = np.exp(-2j * np.pi * np.outer(freqs, times - step / 2)) @ waves.T * step / area
    connections = np.zeros((4, 2, 2))
    connections[:2, 1, 0], connections[2:, 0, 1] = (200, 100), (150, 75)
    expected = network_transfer(Microcircuit(), connections, freqs)[:, :, 0]
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_an_unknown_evoked_mass_is_refused():
    with pytest.raises(InputError, match="Did you mean 'jansen-rit'"):
        erp.simulate(channels=["A"], model="jansen_rit")
