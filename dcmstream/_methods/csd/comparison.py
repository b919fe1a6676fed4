"""Draw conclusions from the fits of the named networks."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import mne
import numpy as np
from scipy import special

from dcmstream._core.arrays import Complexes, Floats
from dcmstream._core.connections import tidy
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.messages.lists import significant
from dcmstream._inference import reduction
from dcmstream._inference.comparison import Candidate, Networks
from dcmstream._methods.csd import model
from dcmstream._methods.csd.fits import Fit, free_energy, score
from dcmstream._methods.csd.message import CsdNetwork, CsdParameter, CsdResult
from dcmstream._methods.csd.network import CHANGE, OBSERVATION
from dcmstream._methods.csd.spectra import Data, draw, misfit, power_of
from dcmstream._methods.csd.text import tabulate
from dcmstream._methods.csd.uncertainty import bagged, predicted, within_prior
from dcmstream._methods.erp.priors import CONNECTIONS

_QUANTILES = np.array([0.0, -1.6448536, 1.6448536])  # the median, and a 90% interval


def _coherency(density: Complexes) -> Any:
    size = np.sqrt(power_of(density))
    a, b = np.triu_indices(density.shape[-1], 1)
    values = density[..., a, b].mT / (size[:, a] * size[:, b])
    return np.stack([values.real, values.imag], axis=-1).round(4).tolist()


def _explained(measured: Floats, fitted: Floats) -> Floats:
    """Return each channel's R², from log power (n_conditions, n, n_freqs)."""
    return np.asarray(1 - np.mean((measured - fitted) ** 2, (0, 2)) / measured.var(2).mean(0))


def _candidate(fit: Fit, probability: float) -> Candidate:
    variances = fit.model.variances()
    free = variances > 0
    covariance = within_prior(fit.posterior.covariance + fit.spread, variances[free])
    names = [parameter.name for parameter in fit.model.estimated()]
    posterior = reduction.Gaussian(fit.posterior.mean[free], covariance)
    return Candidate(probability, names, fit.model.prior(), posterior)


class SpectralComparison(Networks):
    """The result of `fit`: the fits of the named networks. Print it for a table.

    Where a method takes a `network`, the default is the best one. θ is the logarithm of each
    parameter, but for the connections' strengths, which have a sign.

    Attributes
    ----------
    result : CsdResult
        The message that a run would publish: each network's free energy and probability, and the
        best one's spectra and parameters.
    """

    def __init__(self, data: Data, fits: Mapping[str, Fit], mass: str) -> None:
        scores = np.array([score(fit) for fit in fits.values()])
        if not np.isfinite(scores).any():
            raise InputError(
                "No network could be fitted to these spectra. Check the channels for copies of "
                "each other, and [csd.parameters] for values that are far out."
            )
        self._data = data
        self._probabilities = dict(zip(fits, special.softmax(scores).tolist(), strict=True))
        ranked = sorted(fits.items(), key=lambda item: -score(item[1]))
        self._fits = {name: fit for name, fit in ranked if math.isfinite(free_energy(fit))}
        self._ranked = {
            name: _candidate(fit, self._probabilities[name]) for name, fit in self._fits.items()
        }
        name, best = ranked[0]
        freqs, measured, fitted = self.spectra()
        residual = [p.kind.endswith(("residual", "tilt")) for p in best.model.parameters]
        bare = predicted(best, freqs, np.where(residual, 0.0, best.posterior.mean))
        logs, fitted_logs, bare_logs = (np.log(power_of(x)) for x in (measured, fitted, bare))
        counts = np.array([each.counts for each in data.spectra.values()])[:, None]
        shares = bagged(
            np.array([score(fit) for fit in self._fits.values()]),
            np.array([predicted(fit, freqs) for fit in self._fits.values()]),
            counts[:, 0],
        )
        self._bagged = dict(zip(self._fits, shares.round(4).tolist(), strict=True))
        self.result = CsdResult(
            engine="csd",
            t_start=data.span[0],
            t_end=data.span[1],
            channels=data.regions,
            model=mass,
            conditions=list(data.spectra),
            seconds=[round(each.seconds, 3) for each in data.spectra.values()],
            frequencies=significant(freqs),
            measured=significant(np.exp(logs)),
            fitted=significant(np.exp(fitted_logs)),
            measured_coherency=_coherency(measured),
            fitted_coherency=_coherency(fitted),
            explained=significant(_explained(logs, fitted_logs)),
            explained_by_masses=significant(_explained(logs, bare_logs)),
            misfit=significant(misfit(logs - fitted_logs, counts, (0, 2))),
            networks=[
                CsdNetwork(
                    name=each,
                    free_energy=free_energy(fit) if each in self._fits else None,
                    prior_cost=fit.model.prior_cost,
                    probability=self._probabilities[each],
                    bagged_probability=self._bagged.get(each, 0.0),
                    converged=fit.posterior.converged,
                )
                for each, fit in fits.items()
            ],
            best=name,
            converged=best.posterior.converged,
            parameters=list(self._estimates(best)),
        )

    def _candidates(self) -> dict[str, Candidate]:
        return self._ranked

    def _estimates(self, fit: Fit) -> Iterator[CsdParameter]:
        candidates = self._candidates()
        mean, covariance = self._candidate(None).posterior
        widening = np.sqrt(covariance.diagonal() / fit.posterior.covariance.diagonal())
        for p, centre, variance, factor in zip(
            fit.model.estimated(), mean, covariance.diagonal(), widening, strict=True
        ):
            if p.kind.removeprefix(f"{CHANGE} ") in OBSERVATION:
                continue
            theta = centre + np.sqrt(variance) * _QUANTILES
            value, low, high = significant(theta if p.signed else np.exp(theta))
            having = [
                self._bagged[name] for name, each in candidates.items() if p.name in each.names
            ]
            probability = None
            if p.kind in CONNECTIONS and len(having) < len(candidates):
                probability = min(sum(having), 1.0)
            elif p.kind.startswith(CHANGE):  # by Savage and Dickey's ratio
                odds = 0.5 * (centre**2 / variance + np.log(variance / p.variance))
                probability = float(special.expit(odds))
            yield CsdParameter(
                name=p.name,
                kind=p.kind,
                source=p.source,
                target=p.target,
                unit=p.unit,
                prior=p.value,
                value=value,
                low=low,
                high=high,
                probability=probability,
                shrinkage=round(float(1 - variance / p.variance), 3),
                widening=round(float(factor), 3),
            )

    def spectra(self, network: str | None = None) -> tuple[Floats, Complexes, Complexes]:
        """Return the observed and the predicted cross-spectral densities.

        Parameters
        ----------
        network
            The name of a network.

        Returns
        -------
        freqs : array (n_freqs,)
            In hertz.
        observed, predicted : complex array (n_conditions, n_freqs, n_regions, n_regions)
            One-sided, in the recording's unit squared a hertz. The phase of entry [i, j] falls with
            frequency where i lags j.
        """
        fit = self._fits[self._named(network)]
        conditions = list(self._data.spectra.values())
        observed = np.array([each.density for each in conditions])
        return conditions[0].freqs, observed, predicted(fit, conditions[0].freqs)

    def simulate(
        self,
        duration: float = 10.0,
        parameters: Mapping[str, float] | None = None,
        *,
        condition: str | None = None,
        network: str | None = None,
        sfreq: float = 256.0,
        seed: int = 0,
    ) -> Any:
        """Return signals from the fitted model, as the channels would record them.

        Parameters
        ----------
        duration
            In seconds.
        parameters
            Values to use in place of the estimates, by name, as in `{"inhibition_time A1": 0.05}`.
        condition
            By default the first.
        network
            The name of a network.
        sfreq
            Samples a second.
        seed
            The same seed gives the same noise, so two calls differ only by their parameters.

        Returns
        -------
        mne.io.RawArray
            In the recording's unit, with a channel for each region.

        See Also
        --------
        spectra : The cross-spectra that the signals have.

        Notes
        -----
        The model is linear, so the signals are Gaussian. They have the data's rhythms and lags,
        and none of their spikes or bursts. Outside the fitted band they are an extrapolation.
        """
        fit = self._fits[self._named(network)]
        conditions = list(self._data.spectra)
        if (condition := condition or conditions[0]) not in conditions:
            raise InputError(
                f"There is no condition {condition!r}. {suggest(condition, conditions)}"
            )
        if not (duration > 0 and 2 <= duration * sfreq < math.inf):
            raise InputError(f"{duration:g} s at {sfreq:g} Hz is no signal. Give positive numbers.")
        theta = fit.posterior.mean.copy()
        loads = fit.model.loads[conditions.index(condition)]
        names = [parameter.name for parameter in fit.model.parameters]
        for name, value in (parameters or {}).items():
            if tidy(name) not in names:
                raise InputError(f"There is no parameter {name!r}. {suggest(name, names)}")
            signed = fit.model.parameters[k := names.index(tidy(name))].signed
            if not (math.isfinite(value) and (signed or value > 0)):
                allowed = "finite" if signed else "positive"
                raise InputError(f"The parameter {name!r} must be {allowed}, got {value!r}.")
            if not loads[:, k].any():
                raise InputError(f"{name!r} has no effect in {condition!r}. Give condition=.")
            theta[k] = value if signed else math.log(value)
        theta = loads @ theta
        if not model.margins(fit.model.circuit, theta).all():
            raise InputError(
                "With these parameters the network is unstable, so its rhythm would grow without "
                "bound in a linear model. Make a smaller change."
            )
        signals = draw(
            lambda freqs: model.Prediction(fit.model.circuit, theta, freqs).density,
            round(duration * sfreq),
            sfreq,
            np.random.default_rng(seed),
        )
        info = mne.create_info(self._data.regions, sfreq, "ecog")
        return mne.io.RawArray(signals, info, verbose="error")

    def __repr__(self) -> str:
        return f"<Comparison: {self.result.describe()}>"

    def __str__(self) -> str:
        return tabulate(self.result)
