"""A group study: fit the grand mean, then each subject and session from it, then the group."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.work import Mapper
from dcmstream._inference.effects import MEAN, Effect
from dcmstream._inference.reduction import Gaussian
from dcmstream._methods.erp.averages import Averages
from dcmstream._methods.erp.comparison import EvokedComparison
from dcmstream._methods.erp.effects import find_families, group_effects
from dcmstream._methods.erp.fit import Task
from dcmstream._methods.erp.network import build, candidates
from dcmstream._registry import Config

Reader = Callable[[Config], Averages]  # gives a subject's averages for some conditions

_FEWEST = 3  # subjects, beyond the covariates
_LISTED = 0.5  # the least probability of a parameter that is printed
_ONLY = "all"  # the session, if none is named


def _read(subjects: Mapping[str, Reader], config: Config) -> dict[tuple[str, str], Averages]:
    settings = config.erp
    plan = config.erp.group
    if len(subjects) < (needed := _FEWEST + len(plan.covariates)):
        raise InputError(f"This study needs {needed} subjects or more, and has {len(subjects)}.")
    for name, values in plan.covariates.items():
        if len(values) != len(subjects) or not np.ptp(values):
            raise InputError(
                f"The covariate {name!r} needs a value for each of the {len(subjects)} subjects, "
                "and not all the same."
            )
    configs = {_ONLY: config} if not plan.sessions else {}
    for session, labels in plan.sessions.items():
        conditions = {c: [label] for c, label in zip(settings.labels(), labels, strict=True)}
        configs[session] = replace(config, erp=replace(settings, conditions=conditions))
    found: dict[tuple[str, str], Averages] = {}
    for subject, read in subjects.items():
        for session, each in configs.items():
            try:
                found[subject, session] = averages = read(each)
            except InputError as error:
                raise InputError(f"Subject {subject}: {error}") from error
            first = next(iter(found.values()))
            alike = list(averages.conditions) == list(first.conditions)
            alike &= list(averages.modelled()) == list(first.modelled())
            if not (alike and np.array_equal(averages.times.round(6), first.times.round(6))):
                raise InputError(
                    f"Subject {subject} differs from the first in conditions, regions or times. "
                    "Name the conditions, and crop and resample the responses alike."
                )
    return found


def grand_mean(every: Sequence[Averages]) -> Averages:
    """Average the channels that all have. Each subject and session counts the same."""
    first = every[0]
    shared = [name for name in first.regions if all(name in each.regions for each in every)]
    if lead := first.lead:
        if len(shared) <= len(lead.sources):
            raise InputError(
                f"The subjects share only {len(shared)} good electrodes. Name them alike, and "
                "interpolate the bad ones."
            )
        rows = [first.regions.index(name) for name in shared]
        lead = lead._replace(
            electrodes=lead.electrodes[rows],
            fields=lead.fields[:, rows],
            errors=lead.errors[:, rows][:, :, rows],
        )
    data = [each.data[:, [each.regions.index(name) for name in shared]] for each in every]
    n_trials = np.sum([each.n_trials for each in every], axis=0).tolist()
    return first._replace(
        regions=shared, n_trials=n_trials, data=np.mean(data, axis=0), baseline=None, lead=lead
    )


def _fit_subject(task: Task) -> EvokedComparison:
    return EvokedComparison(task.averages, task.settings, _template=task.template)


class GroupStudy:
    """The result of `fit_group`. Print it for a summary.

    Attributes
    ----------
    network : str
        The network that was fitted to every subject.
    grand_mean : Comparison
        The fit to the mean of all subjects and sessions.
    fits : dict
        A `Comparison` for each `(subject, session)`. If none is named, the session is `"all"`.
    effects : dict
        For `"mean"`, for each session but the first, and for each covariate: the probability that
        it acts on each of the `families`, the `models` that were compared, and its size on each
        of the `parameters`, averaged over those models.
    """

    def __init__(self, subjects: Mapping[str, Reader], config: Config, mapper: Mapper) -> None:
        data = _read(subjects, config)
        settings = config.erp
        mean = grand_mean(list(data.values()))
        plan = settings.group
        networks = candidates(settings, mean.modelled())
        if plan.network:
            if plan.network not in networks:
                raise InputError(
                    f"There is no network {plan.network!r}. {suggest(plan.network, networks)}"
                )
            settings = replace(settings, networks={plan.network: networks[plan.network]})
            # A mistake in the families is then found before any fit.
            model = build(settings, plan.network, mean.modelled(), mean.conditions, settings.tmax)
            estimated = [parameter for parameter in model.parameters if parameter.variance]
            find_families(settings, networks[plan.network], estimated)
        self.grand_mean = EvokedComparison(mean, settings, mapper)
        self.network = name = self.grand_mean.result.best
        settings = replace(settings, networks={name: networks[name]})
        template = self.grand_mean._fit(name)
        members = find_families(settings, networks[name], template.parameters)
        tasks = [Task(settings, name, averages, template) for averages in data.values()]
        self.fits: dict[tuple[str, str], EvokedComparison] = dict(
            zip(data, mapper(_fit_subject, tasks), strict=True)
        )
        fits = [each._fit(name) for each in self.fits.values()]
        sessions = plan.sessions or [_ONLY]
        shape = len(subjects), len(sessions), len(template.parameters)
        self._posteriors = Gaussian(
            np.reshape([fit.posterior.mean for fit in fits], shape),
            np.reshape([fit.posterior.covariance for fit in fits], (*shape, -1)),
        )
        self._design = fits[0].parameters, members, list(sessions), plan.covariates
        self.effects: dict[str, Effect] = {
            effect.name: effect for effect in group_effects(self._posteriors, *self._design)
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the effects, the grand mean's message and each fit's quality, as for JSON."""
        fits = [
            {
                "subject": subject,
                "session": session,
                "explained": fit.result._explained(),
                "free_energy": fit.result.networks[0].free_energy,
                "converged": fit.result.converged,
                "parameters": {p.name: p.value for p in fit.result.parameters},
            }
            for (subject, session), fit in self.fits.items()
        ]
        parts = {"effects": list(self.effects.values()), "grand_mean": self.grand_mean.result}
        return {"network": self.network, "fits": fits, **msgspec.to_builtins(parts)}

    def _describe(self, effect: Effect) -> Iterator[str]:
        sessions = self._design[2]
        titles = {name: f"{name} against {sessions[0]}" for name in sessions}
        titles[MEAN] = "the conditions, over the group"
        yield f"\nEffect of {titles.get(effect.name, f'one unit of {effect.name}')}"
        yield "  Acts on: " + ", ".join(f"{f} (p = {p:.2f})" for f, p in effect.families.items())
        best = effect.models[0]
        yield (
            f"  Best model: {' + '.join(best.families) or 'no effect'} (p = {best.probability:.2f},"
            f" {best.log_bayes_factor:.1f} nats above no effect)"
        )
        listed = [p for p in effect.parameters if p.probability >= _LISTED]
        for p in sorted(listed, key=lambda p: -abs(p.mean / p.sd)):
            name = p.name.ljust(max(len(other.name) for other in listed))
            yield f"    {name}  {p.mean:+.3f} ± {p.sd:.3f}  p = {p.probability:.3f}"

    def __repr__(self) -> str:
        return f"<GroupStudy: {len(self.fits)} fits of {self.network}>"

    def __str__(self) -> str:
        results = [fit.result for fit in self.fits.values()]
        low, middle, high = np.quantile([result._explained() for result in results], [0, 0.5, 1])
        lines = [
            f"Grand mean: {self.grand_mean.result.describe()}",
            f"{len(results)} fits explain {low:.0%} to {high:.0%} (median {middle:.0%}); "
            f"{sum(not result.converged for result in results)} did not converge.",
            "Sizes are changes in a parameter's natural logarithm, with their standard deviations.",
        ]
        for effect in self.effects.values():
            lines += self._describe(effect)
        return "\n".join(lines)
