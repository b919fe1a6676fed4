"""Fit every named network, and draw conclusions from the fits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special
from scipy.special import softmax

from dcmstream._core.arrays import Floats
from dcmstream._core.errors import InputError, suggest
from dcmstream._core.work import Mapper
from dcmstream._inference import reduction
from dcmstream._methods.erp.averages import Averages, dispersion
from dcmstream._methods.erp.fit import ChannelFitter, Dipoles, Fit, Task
from dcmstream._methods.erp.message import (
    ADEQUATE,
    ErpContrast,
    ErpNetwork,
    ErpParameter,
    ErpResult,
    ErpSource,
)
from dcmstream._methods.erp.network import candidates, connections
from dcmstream._methods.erp.priors import Parameter, kinds, tidy
from dcmstream._methods.erp.scalp_fit import ScalpFitter
from dcmstream._methods.erp.settings import Erp
from dcmstream._methods.erp.text import tabulate
from dcmstream._models.lead_field import LeadField

_QUANTILES = np.array([0.0, -1.6448536, 1.6448536])  # the median, and a 90% interval


def _rounded(values: Floats) -> Any:
    """Keep six significant figures, which halves a message."""
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values).tolist()


def _sources(lead: LeadField, dipoles: Dipoles) -> Iterator[ErpSource]:
    for k, name in enumerate(lead.sources):
        size = max(float(np.linalg.norm(dipoles.moments[k])), 1e-300)
        yield ErpSource(
            name=name,
            position=_rounded(1000 * lead.positions[k]),
            orientation=_rounded(dipoles.moments[k] / size),
            activity=_rounded(size * dipoles.waves[:, k]),
            field=_rounded(dipoles.fields[k] / size),
            clarity=_rounded(dipoles.clarity[k]),
        )


class EvokedComparison:
    """The result of `fit`: the fits of the named networks. Print it for a table.

    Where a method takes a `network`, the default is the best one. θ is the logarithm of each
    parameter, but for the input's fluctuations.

    Attributes
    ----------
    result : ErpResult
        The message that a run would publish: each network's probability, and the best one's
        waves, parameters and sources.
    """

    def __init__(
        self, averages: Averages, settings: Erp, mapper: Mapper = map, _template: Fit | None = None
    ) -> None:
        self._regions = list(averages.modelled())
        self._networks = candidates(settings, self._regions)
        tasks = [Task(settings, name, averages, _template) for name in self._networks]
        fitter = ScalpFitter if averages.lead else ChannelFitter
        self._fits: dict[str, Fit] = dict(
            zip(self._networks, mapper(fitter.fit, tasks), strict=True)
        )
        energies = np.array([self._admissible_energy(name) for name in self._fits])
        if not np.isfinite(energies).any():
            raise InputError(
                "Every network diverges on these responses. "
                "Check [erp.parameters] and erp.channel_gain against the recording's unit."
            )
        # Quasi-likelihood: a misfit is one fact, however many samples and conditions repeat it.
        excess = dispersion(averages, list(self._fits.values())[energies.argmax()].fitted)
        # Nobody proposed the default chain, so like any other link it has odds to overcome.
        costs = [settings.link_cost * (n == "chain" and not settings.networks) for n in self._fits]
        probabilities = softmax(energies / excess - np.array(costs))
        self._best, best = list(self._fits.items())[np.lexsort([energies, probabilities])[-1]]
        self._probabilities = dict(zip(self._fits, probabilities.tolist(), strict=True))
        self.result = ErpResult(
            engine="erp",
            t_start=settings.tmin,
            t_end=settings.tmax,
            channels=list(averages.regions),
            conditions=list(averages.conditions),
            n_trials=list(averages.n_trials),
            n_rejected=0,
            times=_rounded(averages.times),
            measured=_rounded(averages.data),
            fitted=_rounded(best.fitted),
            explained=_rounded(best.explained),
            dispersion=_rounded(np.array(excess)),
            networks=[
                ErpNetwork(
                    name=name,
                    free_energy=fit.free_energy if math.isfinite(fit.free_energy) else None,
                    probability=self._probabilities[name],
                    converged=fit.converged,
                    prior_cost=cost,
                    withheld=round(fit.free_energy - credit, 6) if math.isfinite(credit) else 0.0,
                )
                for (name, fit), cost, credit in zip(
                    self._fits.items(), costs, energies.tolist(), strict=True
                )
            ],
            best=self._best,
            converged=best.converged,
            parameters=[],
            contrasts=list(self._contrasts(settings)),
        )
        if averages.lead and best.dipoles:
            self.result.sources = list(_sources(averages.lead, best.dipoles))
            self.result.positions = (1000 * averages.lead.electrodes).round(1).tolist()
            self.result.explained_overall = _rounded(np.array(best.dipoles.explained))
        self._adequate = {name for name, doubt in self.result._doubted().items() if not doubt}
        self.result.parameters += self._estimates(list(kinds(settings)))
        if not averages.lead:
            self.result.parameters += self._channel_gains(averages.regions)

    def _admissible_energy(self, name: str) -> float:
        """Return the free energy that a network may claim.

        An input region that the data do not show acts as a hidden source, which only lends its
        targets a freer shape. That is no evidence of a link, so it cannot put the network ahead
        of one in which the region sends nothing.
        """
        fit = self._fits[name]
        inputs = self._networks[name].inputs
        hidden = {
            region for region in inputs if fit.shown()[self._regions.index(region)] < ADEQUATE
        }
        plain = {
            other: rival.free_energy
            for other, rival in self._fits.items()
            if math.isfinite(rival.free_energy)
            and hidden.isdisjoint(source for _, source, _ in connections(self._networks[other]))
        }
        if name in plain or not plain:
            return fit.free_energy
        return min(fit.free_energy, math.nextafter(max(plain.values()), -math.inf))

    def _fit(self, network: str | None) -> Fit:
        usable = {name: fit for name, fit in self._fits.items() if math.isfinite(fit.free_energy)}
        if (name := network or self._best) not in usable:
            raise InputError(f"No network {name!r} was fitted. {suggest(name, usable)}")
        return usable[name]

    def _position(self, name: str, network: str | None) -> int:
        names = self.posterior(network)[0]
        if tidy(name) not in names:
            raise InputError(f"The parameter {name!r} was not estimated. {suggest(name, names)}")
        return names.index(tidy(name))

    def posterior(self, network: str | None = None) -> tuple[list[str], Floats, Floats]:
        """Return the posterior of the parameters that were estimated.

        Parameters
        ----------
        network
            The name of a network.

        Returns
        -------
        names : list of str
        mean : array (n_parameters,)
            Of θ.
        covariance : array (n_parameters, n_parameters)
        """
        fit = self._fit(network)
        return [parameter.name for parameter in fit.parameters], *fit.posterior

    def contrast(
        self, weights: Mapping[str, float], threshold: float = 0.0, network: str | None = None
    ) -> float:
        """Test a weighted sum of the parameters' logarithms.

        Parameters
        ----------
        weights
            A weight for each parameter in the sum, by name.
        threshold
            The value to exceed.
        network
            The name of a network.

        Returns
        -------
        float
            The posterior probability that Σ weight θ exceeds `threshold`.
        """
        return self._contrast(weights, threshold, network)[2]

    def _contrast(
        self, weights: Mapping[str, float], threshold: float, network: str | None
    ) -> tuple[float, float, float]:
        if not np.isfinite([threshold, *weights.values()]).all():
            raise InputError("A contrast's weights and threshold must be finite. Correct them.")
        vector = np.zeros(len((fit := self._fit(network)).parameters))
        for name, weight in weights.items():
            vector[self._position(name, network)] += weight
        return reduction.contrast(fit.posterior, vector, threshold)

    def reduce(self, fixed: str | Sequence[str], network: str | None = None) -> float:
        """Test whether parameters are needed, by Bayesian model reduction: nothing is refitted.

        Parameters
        ----------
        fixed
            The names of the parameters to hold at their prior medians.
        network
            The name of a network.

        Returns
        -------
        float
            The free energy gained, in nats. It is negative if the data need those parameters.
        """
        names = [fixed] if isinstance(fixed, str) else fixed
        fit = self._fit(network)
        chosen = [self._position(name, network) for name in names]
        reduced = reduction.switch_off(fit.prior(), chosen)
        return reduction.reduce(fit.posterior, fit.prior(), reduced).log_bayes_factor

    def _probability(self, k: int, parameter: Parameter) -> float | None:
        if not self._adequate.issuperset(filter(None, (parameter.source, parameter.target))):
            return None
        if parameter.kind == "gain":
            fit = self._fit(None)
            unchanged = reduction.switch_off(fit.prior(), [k], 0.0)
            change = reduction.reduce(fit.posterior, fit.prior(), unchanged).log_bayes_factor
            return float(special.expit(-change))
        # A strength is log-normal and never zero, so only a network without it can deny it.
        link = parameter.kind, parameter.source, parameter.target
        having = [name for name, other in self._networks.items() if link in connections(other)]
        if 0 < len(having) < len(self._networks):
            return min(sum(self._probabilities[name] for name in having), 1.0)
        return None

    def _estimates(self, order: list[str]) -> Iterator[ErpParameter]:
        fit = self._fit(None)
        for k, parameter in sorted(enumerate(fit.parameters), key=lambda p: order.index(p[1].kind)):
            sd = np.sqrt(fit.posterior.covariance[k, k])
            theta = fit.posterior.mean[k] + sd * _QUANTILES
            value, low, high = _rounded(theta if parameter.signed else np.exp(theta))
            yield ErpParameter(
                name=parameter.name,
                kind=parameter.kind,
                source=parameter.source,
                target=parameter.target,
                unit=parameter.unit,
                prior=parameter.value,
                value=value,
                low=low,
                high=high,
                probability=self._probability(k, parameter),
            )

    def _channel_gains(self, regions: Sequence[str]) -> Iterator[ErpParameter]:
        for region, (prior, gain, sd) in zip(regions, self._fit(None).channel_gains, strict=True):
            if sd:
                low, value, high = _rounded(np.sort(gain * np.exp(sd * _QUANTILES)))
                yield ErpParameter(
                    name=f"channel {region}",
                    kind="channel",
                    source=None,
                    target=region,
                    unit="/mV",
                    prior=_rounded(prior),
                    value=value,
                    low=low,
                    high=high,
                    probability=None,
                )

    def _contrasts(self, settings: Erp) -> Iterator[ErpContrast]:
        for name, wanted in settings.contrasts.items():
            if set(map(tidy, wanted.weights)) <= set(self.posterior()[0]):
                mean, sd, probability = self._contrast(wanted.weights, wanted.threshold, None)
                yield ErpContrast(name=name, mean=mean, sd=sd, probability=probability)

    def __repr__(self) -> str:
        return f"<Comparison: {self.result.describe()}>"

    def __str__(self) -> str:
        return tabulate(self.result)
