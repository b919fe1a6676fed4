"""What can be asked of any fitted networks, whether of evoked responses, cross-spectra or fMRI."""

import abc
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dcmstream._core.arrays import Floats
from dcmstream._core.connections import tidy
from dcmstream._core.errors import InputError, suggest
from dcmstream._inference import effects, reduction
from dcmstream._inference.effects import AveragedParameter, Effect
from dcmstream._inference.reduction import Gaussian

_FEWEST = 3  # fits in a group, beyond the covariates


class Candidate(NamedTuple):
    """One network's fit, over the parameters that were estimated. The prior has no correlations."""

    probability: float
    names: list[str]
    prior: Gaussian
    posterior: Gaussian

    def position(self, name: str) -> int:
        if tidy(name) not in self.names:
            raise InputError(
                f"The parameter {name!r} was not estimated. {suggest(name, self.names)}"
            )
        return self.names.index(tidy(name))

    def contrast(
        self, weights: Mapping[str, float], threshold: float
    ) -> tuple[float, float, float]:
        if not np.isfinite([threshold, *weights.values()]).all():
            raise InputError("A contrast's weights and threshold must be finite. Correct them.")
        vector = np.zeros(len(self.names))
        for name, weight in weights.items():
            vector[self.position(name)] += weight
        return reduction.contrast(self.posterior, vector, threshold)

    def centred(self) -> Gaussian:
        return self.posterior._replace(mean=self.posterior.mean - self.prior.mean)


class Networks(abc.ABC):
    """The methods that the results of `csd.fit`, `erp.fit`, `fmri.fit` and `fmri.compare` share.

    Where a method takes a `network`, the default is the best one. θ is the logarithm of a parameter
    that is always positive, and otherwise the parameter itself.
    """

    @abc.abstractmethod
    def _candidates(self) -> dict[str, Candidate]:
        """Return each network whose fit did not fail, the best first."""

    def _named(self, network: str | None) -> str:
        usable = self._candidates()
        if (name := network or next(iter(usable))) not in usable:
            raise InputError(f"No network {name!r} was fitted. {suggest(name, usable)}")
        return name

    def _candidate(self, network: str | None) -> Candidate:
        return self._candidates()[self._named(network)]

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
        fit = self._candidate(network)
        return fit.names, *fit.posterior

    def contrast(
        self, weights: Mapping[str, float], threshold: float = 0.0, network: str | None = None
    ) -> float:
        """Test a weighted sum of θ.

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
        return self._candidate(network).contrast(weights, threshold)[2]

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

        See Also
        --------
        families : Do so for every combination of some sets of parameters.

        Notes
        -----
        Reduction takes `posterior` to be Gaussian all the way to the prior medians. Where a large
        effect trades against other parameters, or there is another optimum, that can be wrong by
        tens of nats either way. To settle it, compare networks with and without the effect.
        """
        fit = self._candidate(network)
        chosen = [fit.position(name) for name in ([fixed] if isinstance(fixed, str) else fixed)]
        reduced = reduction.switch_off(fit.prior, chosen)
        return reduction.reduce(fit.posterior, fit.prior, reduced).log_bayes_factor

    def families(self, families: Mapping[str, Sequence[str]], network: str | None = None) -> Effect:
        """Compare every combination of some families of parameters, and average over them.

        Parameters
        ----------
        families
            Each family's parameters, as names or patterns such as `"forward *"`. At most 10.
        network
            The name of a network.

        Returns
        -------
        Effect
            The probability of each of the `families`, the `models`, and the averaged `parameters`.
            Unlike those of `average`, their means are distances of θ from its prior mean.

        See Also
        --------
        average : Average over the networks that were fitted.
        dcmstream.group_effects : The same question of a group.

        Notes
        -----
        A family that is absent is held at its prior medians. Each combination is scored by
        Bayesian model reduction, which takes the posterior to be Gaussian all the way to there. So
        confirm a large effect by fitting the network without it.
        """
        fit = self._candidate(network)
        members = effects.match_families(families, fit.names)
        posterior = effects.marginal(fit.centred(), members)
        variance = fit.prior.covariance.diagonal()
        name = self._named(network)
        return effects.compare_families(name, posterior, variance, fit.names, members)

    def average(self) -> dict[str, AveragedParameter]:
        """Average each parameter over the networks that have it, by their probability.

        Returns
        -------
        dict
            By name: the `mean` and `sd` of θ if the parameter is there, and the `probability` that
            it is, which is that of the family of networks with it.

        See Also
        --------
        families : Average over reduced versions of one network.
        """
        rows: dict[str, list[tuple[float, ...]]] = {}
        for chance, names, _, (mean, covariance) in self._candidates().values():
            for name, *moments in zip(names, mean, covariance.diagonal(), strict=True):
                rows.setdefault(name, []).append((max(chance, 1e-300), *moments))
        averaged = {}
        for name, row in rows.items():
            chances, means, variances = np.transpose(row)
            centre = float(np.average(means, weights=chances))
            sd = float(np.sqrt(np.average(variances + (means - centre) ** 2, weights=chances)))
            total = min(float(chances.sum()), 1.0)
            averaged[name] = AveragedParameter(name=name, mean=centre, sd=sd, probability=total)
        return averaged


def group_effects(
    fits: Sequence[Networks],
    families: Mapping[str, Sequence[str]],
    covariates: Mapping[str, Sequence[float]] | None = None,
    network: str | None = None,
) -> dict[str, Effect]:
    """Find what many fits of one network have in common, and what covariates change.

    Parameters
    ----------
    fits
        What `csd.fit`, `erp.fit`, `fmri.fit` or `fmri.compare` returned for each subject or
        seizure, with the same settings and names of regions.
    families
        The parameters to test, in families of names or patterns such as `"forward *"`.
    covariates
        Each covariate's value for each fit, as in `{"patient": [0, 0, 1, 1]}`. They are centred.
    network
        The name of the network. It may be left out if each fit has only one.

    Returns
    -------
    dict of Effect
        For `"mean"`, the group's distance from the prior mean, and for each covariate.

    See Also
    --------
    dcmstream.erp.fit_group : Fit and pool a study of evoked responses, with sessions.

    Notes
    -----
    Parametric empirical Bayes fits θ = design × effects + random variation to the posteriors, so
    an uncertain fit counts for less. Each family varies between the fits by an amount of its own.
    Every combination of the families is then scored by Bayesian model reduction, and the effects
    are averaged over the combinations.
    """
    covariates = covariates or {}
    if not isinstance(fits, Sequence) or not all(isinstance(fit, Networks) for fit in fits):
        raise TypeError("fits must be a list of what csd.fit, erp.fit or fmri.fit returns")
    if len(fits) < (needed := _FEWEST + len(covariates)):
        raise InputError(f"This group needs {needed} fits or more, and has {len(fits)}.")
    if network is None and any(len(fit._candidates()) > 1 for fit in fits):
        raise InputError("The fits hold several networks. Name one with network=.")
    for name, values in covariates.items():
        if name == effects.MEAN or np.shape(values) != (len(fits),) or not np.ptp(values) > 0:
            raise InputError(
                f"The covariate {name!r} needs a number for each of the {len(fits)} fits, not all "
                f"the same, and another name than {effects.MEAN!r}."
            )
    first, *others = units = [fit._candidate(network) for fit in fits]
    members = effects.match_families(families, first.names)
    tested = effects.marginal(first.prior, members)
    for k, other in enumerate(others, 2):
        if other.names != first.names or not all(
            map(np.allclose, effects.marginal(other.prior, members), tested, 2 * [1e-9], 2 * [0])
        ):
            raise InputError(
                f"Fit {k} differs from the first in its parameters or their priors. Fit the same "
                "network with the regions in the same order, and leave out of the families "
                "whatever is scaled to each recording."
            )
    posteriors = Gaussian(*map(np.array, zip(*(unit.centred() for unit in units), strict=True)))
    centred = (np.array(values) - np.mean(values) for values in covariates.values())
    design = np.column_stack([np.ones(len(fits)), *centred])
    variance = first.prior.covariance.diagonal()
    study = posteriors, variance, design
    offsets = effects.own_precisions(*study, members)
    return {
        name: effects.group_effect(name, *study, k, first.names, members, offsets)
        for k, name in enumerate([effects.MEAN, *covariates])
    }
