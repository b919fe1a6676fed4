"""What the fMRI calls return. A matrix entry [i, j] is to i from j."""

from dataclasses import dataclass, field

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError
from dcmstream._inference.comparison import Candidate, Networks
from dcmstream._inference.reduction import Gaussian


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated run. Each array has a row for each step of the input, at that step's end.

    Attributes
    ----------
    times : ndarray
        In seconds: (n_times,).
    inputs : ndarray
        As given: (n_times, n_inputs).
    neural, bold : ndarray
        The activity, and the BOLD signal in percent: (n_times, n_regions).
    hemodynamic : ndarray
        The flow-inducing signal, flow, volume and deoxyhemoglobin: (n_times, n_regions, 4).
    """

    times: Floats  # (n_times,)
    inputs: Floats  # (n_times, n_inputs)
    neural: Floats  # (n_times, n_regions)
    hemodynamic: Floats  # s, f, v, q: (n_times, n_regions, 4)
    bold: Floats  # percent: (n_times, n_regions)


@dataclass(frozen=True)
class Estimate:
    """A parameter's posterior `mean` and standard deviation, `sd`."""

    mean: float
    sd: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(Networks):
    """One network, fitted to one run of scans.

    Attributes
    ----------
    regions, inputs : list of str
        The names, in the order of the matrices.
    parameters : dict
        Each estimate by name, such as `"V1 -> V5"`, with its `mean` and `sd`.
    covariance : ndarray
        Of those estimates, in their order.
    a, b, c : ndarray
        The fixed connections, their modulations and the drives. Entry [i, j] is to i from j.
    connectivity : ndarray
        The rates per second when there is no input, with the self-connections on the diagonal.
    log_evidence, log_likelihood : float
        In nats.
    evidence_over_noise : float
        The log evidence above that of no response at all. Below 3, the fit means nothing.
    explained : ndarray
        Each region's share of the variance that the confounds leave.
    noise_sd, noise_correlation : ndarray
        Each region's noise, and its correlation from one scan to the next.
    converged : bool
        Do not rely on a fit that did not converge.
    times, observed, predicted : ndarray
        The series, less the confounds.
    """

    method: str
    regions: list[str]
    inputs: list[str]
    parameters: dict[str, Estimate]
    log_evidence: float
    log_likelihood: float
    evidence_over_noise: float
    converged: bool
    explained: Floats  # (n_regions,)
    noise_sd: Floats  # (n_regions,)
    noise_correlation: Floats  # (n_regions,)
    a: Floats = field(repr=False)  # (n_regions, n_regions)
    b: Floats = field(repr=False)  # (n_inputs, n_regions, n_regions)
    c: Floats = field(repr=False)  # (n_regions, n_inputs)
    connectivity: Floats = field(repr=False)  # per second, with no input: (n_regions, n_regions)
    covariance: Floats = field(repr=False)  # in the order of `parameters`
    times: Floats = field(repr=False)  # (n_scans,)
    observed: Floats = field(repr=False)  # less the fitted confounds: (n_scans, n_regions)
    predicted: Floats = field(repr=False)  # (n_scans, n_regions)
    _prior_variance: Floats = field(repr=False)  # in the order of `parameters`; their means are 0
    _network: str = field(repr=False)

    def _candidates(self) -> dict[str, Candidate]:
        if self.method == "ml":
            raise InputError("Maximum likelihood has no posterior. Use the method 'variational'.")
        mean = np.array([estimate.mean for estimate in self.parameters.values()])
        prior = Gaussian(0 * mean, np.diag(self._prior_variance))
        posterior = Gaussian(mean, self.covariance)
        return {self._network: Candidate(1.0, list(self.parameters), prior, posterior)}


@dataclass(frozen=True, eq=False)
class FmriComparison(Networks):
    """Rival networks, in order of falling evidence.

    Attributes
    ----------
    fits : dict
        Each network's `Fit`, by name.
    probability : dict
        Each network's probability, from equal prior odds.
    winner : str or None
        The best network, if every fit converged and it leads both the next and noise by 3 nats.
    """

    fits: dict[str, Fit] = field(repr=False)
    probability: dict[str, float]  # with equal prior odds
    winner: str | None  # None unless one is clearly better than its rivals and than noise

    def _candidates(self) -> dict[str, Candidate]:
        return {
            name: fit._candidate(None)._replace(probability=self.probability[name])
            for name, fit in self.fits.items()
        }
