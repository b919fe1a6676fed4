"""Fit every named network, and draw conclusions from the fits."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special
from scipy.special import softmax

from dcmstream._core.connections import tidy
from dcmstream._core.errors import InputError
from dcmstream._core.messages.lists import significant
from dcmstream._core.work import Mapper
from dcmstream._inference import reduction
from dcmstream._inference.comparison import Candidate, Networks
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
from dcmstream._methods.erp.priors import Parameter, kinds
from dcmstream._methods.erp.scalp_fit import ScalpFitter
from dcmstream._methods.erp.settings import Erp
from dcmstream._methods.erp.text import tabulate
from dcmstream._models.lead_field import LeadField

_QUANTILES = np.array([0.0, -1.6448536, 1.6448536])  # the median, and a 90% interval


def _sources(lead: LeadField, dipoles: Dipoles) -> Iterator[ErpSource]:
    for k, name in enumerate(lead.sources):
        size = max(float(np.linalg.norm(dipoles.moments[k])), 1e-300)
        yield ErpSource(
            name=name,
            position=significant(1000 * lead.positions[k]),
            orientation=significant(dipoles.moments[k] / size),
            activity=significant(size * dipoles.waves[:, k]),
            field=significant(dipoles.fields[k] / size),
            clarity=significant(dipoles.clarity[k]),
        )


class EvokedComparison(Networks):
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
            times=significant(averages.times),
            measured=significant(averages.data),
            fitted=significant(best.fitted),
            explained=significant(best.explained),
            dispersion=significant(np.array(excess)),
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
            self.result.explained_overall = significant(np.array(best.dipoles.explained))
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

    def _candidates(self) -> dict[str, Candidate]:
        return {
            name: Candidate(
                self._probabilities[name],
                [p.name for p in fit.parameters],
                fit.prior(),
                fit.posterior,
            )
            for name, fit in sorted(self._fits.items(), key=lambda item: item[0] != self._best)
            if math.isfinite(fit.free_energy)
        }

    def _fit(self, network: str | None) -> Fit:
        return self._fits[self._named(network)]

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
            value, low, high = significant(theta if parameter.signed else np.exp(theta))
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
                low, value, high = significant(np.sort(gain * np.exp(sd * _QUANTILES)))
                yield ErpParameter(
                    name=f"channel {region}",
                    kind="channel",
                    source=None,
                    target=region,
                    unit="/mV",
                    prior=significant(prior),
                    value=value,
                    low=low,
                    high=high,
                    probability=None,
                )

    def _contrasts(self, settings: Erp) -> Iterator[ErpContrast]:
        for name, wanted in settings.contrasts.items():
            if set(map(tidy, wanted.weights)) <= set(self.posterior()[0]):
                mean, sd, probability = self._candidate(None).contrast(
                    wanted.weights, wanted.threshold
                )
                yield ErpContrast(name=name, mean=mean, sd=sd, probability=probability)

    def __repr__(self) -> str:
        return f"<Comparison: {self.result.describe()}>"

    def __str__(self) -> str:
        return tabulate(self.result)
