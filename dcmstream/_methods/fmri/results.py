"""What the fMRI calls return. A matrix entry [i, j] is to i from j."""

from dataclasses import dataclass, field

from dcmstream._core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Simulation:
    """Each array has one row for each step of the input, at that step's end."""

    times: Floats  # (n_times,)
    inputs: Floats  # (n_times, n_inputs)
    neural: Floats  # (n_times, n_regions)
    hemodynamic: Floats  # s, f, v, q: (n_times, n_regions, 4)
    bold: Floats  # percent: (n_times, n_regions)


@dataclass(frozen=True)
class Estimate:
    mean: float
    sd: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """One network fitted to one run of scans; `docs/fmri.md` explains each field."""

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


@dataclass(frozen=True, eq=False)
class FmriComparison:
    """Rival networks, in order of falling evidence."""

    fits: dict[str, Fit] = field(repr=False)
    probability: dict[str, float]  # with equal prior odds
    winner: str | None  # None unless one is clearly better than its rivals and than noise
