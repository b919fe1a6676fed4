"""What `connectivity` returns."""

from typing import Any

import numpy as np

from dcmstream._connectivity.comparison import Comparison, check_test, compared
from dcmstream._connectivity.conditions import POOLED, select, split
from dcmstream._connectivity.model import NetworkModel
from dcmstream._connectivity.study import Study
from dcmstream._connectivity.table import LinkTable
from dcmstream._core.arrays import Bools, Ints
from dcmstream._core.errors import InputError
from dcmstream._core.network import STRONG
from dcmstream._methods.connectivity.influence import spectra
from dcmstream._methods.connectivity.links import find_links, weigh
from dcmstream._methods.connectivity.permutation import (
    enough_permutations,
    permutation_test,
    plausible,
)

_FEWEST = 4  # trials in a condition that is compared


class Connectivity(LinkTable):
    """Each link by frequency, condition and time, as `dcmstream.connectivity` returns it.

    Attributes
    ----------
    influence
        In nats: ln(1 + the power that the link delivers / that of the target's own noise). It is
        the size that the link has if it exists, and 0 for one that the screen finds no sign of.
    lower, upper
        Its 95% interval. `upper` is NaN for a link that was screened out.
    probability
        That the link exists, given the other channels. Above 0.95 it is an arrow.
    delay
        Seconds until the link's kernel reaches a third of its peak, to one sample. It is NaN
        unless the link is more likely than not.

    Notes
    -----
    These are variables of `to_xarray` and `get_data`. The result keeps the samples, for `compare`
    and `model`. To save it, use `to_xarray().to_netcdf(...)`.
    """

    _marks = "probable link{}"

    def __init__(self, study: Study, conditions: Any) -> None:
        if study.events is None and conditions:
            raise InputError("Continuous signals have no conditions. Cut them into mne.Epochs.")
        self._study = study
        self._trials: dict[str, Any] = {POOLED: slice(None)}
        if study.events is not None:
            self._trials = split(study.events, conditions)
        fits = []
        for name, trials in self._trials.items():
            for k in range(len(study.spans)):
                found, probability = find_links(study.segment(trials, k, name), study.sources)
                sizes = spectra(found, study.frequencies.grid)
                delay = np.where(probability > 0.5, sizes.delay, np.nan)
                fits.append(sizes._asdict() | {"delay": delay, "probability": probability})
        shape = (len(self._trials), len(study.spans))
        variables = {
            name: np.reshape([fit[name] for fit in fits], shape + first.shape)
            for name, first in fits[0].items()
        }
        times = study.spans.mean(axis=1).round(9)
        super().__init__(variables, study.names, [*self._trials], times, study.frequencies)

    def _marked(self) -> Bools:
        return np.asarray(self._variables["probability"] > STRONG)

    def _selected(self, key: Any) -> Ints:
        if self._study.events is None:
            raise InputError("Continuous signals have no trials to permute. Cut them into Epochs.")
        known = isinstance(key, str) and key in self._trials
        trials: Ints = self._trials[key] if known else select(self._study.events, key)
        if len(trials) < _FEWEST:
            raise InputError(f"{key!r} has too few trials to permute. Give {_FEWEST} or more.")
        return trials

    def compare(
        self,
        a: Any,
        b: Any,
        *,
        alpha: float = 0.05,
        n_permutations: int | None = None,
        seed: int = 0,
    ) -> Comparison:
        """Find the links whose influence differs between two conditions, by permuting trials.

        Parameters
        ----------
        a, b
            One of `conditions`, or whatever selects from `Epochs`: an event's name or tag, a query
            of the metadata such as `"rt > 0.4"`, or the numbers of some trials.
        alpha
            The rate of false discoveries among links and times.
        n_permutations
            The most that a link gets: it stops once 20 have exceeded its statistic. By default
            1000, or more if that is needed to discover one link among those tested.
        seed
            Of the permutations.

        Notes
        -----
        Links are chosen from both conditions together, and those with evidence are refitted for
        every permutation. So the test is exact if the trials are exchangeable, which blocks of
        one condition in a drifting recording are not. Influence grows with the source's power and
        falls with the target's noise, so a difference need not be one of synaptic gain.
        """
        check_test(alpha, n_permutations)
        study = self._study
        first = self._selected(a)
        second = self._selected(b)
        if shared := len(np.intersect1d(first, second)):
            raise InputError(f"The two conditions share {shared} trials. Choose ones that do not.")
        trials = np.union1d(first, second)
        labels = np.isin(trials, first)
        fits = []
        for k in range(len(study.spans)):
            found = weigh(study.segment(trials, k, "both conditions"), study.sources)
            fits.append((found.design, plausible(found)))
        n_links = sum(len(each) for _, senders in fits for each in senders.values())
        count = n_permutations or enough_permutations(n_links, alpha)
        shuffled = np.random.default_rng(seed).permuted(np.tile(labels, (count, 1)), axis=1)
        shuffled = np.vstack([labels, shuffled])
        tests = [permutation_test(*fit, shuffled, study.frequencies.grid) for fit in fits]
        difference, p_value = np.swapaxes(tests, 0, 1)
        name = f"{a} - {b}" if isinstance(a, str) and isinstance(b, str) else "a - b"
        return compared(self, name, difference, p_value, alpha)

    def model(self, condition: str | None = None, time: float | None = None) -> NetworkModel:
        """Return the network of the links that are more likely than not, to check and perturb.

        Parameters
        ----------
        condition, time
            Which one, where there are several. The span nearest to `time` is taken.
        """
        spans = self._study.spans
        if (time is None and len(spans) > 1) or not (
            time is None or spans.min() <= time <= spans.max()
        ):
            raise InputError(f"Choose time= from {spans.min():g} to {spans.max():g} s.")
        row = self._condition(condition)
        k = int(abs(self.times - (time or 0.0)).argmin())
        name = self.conditions[row]
        segment = self._study.segment(self._trials[name], k, name)
        return NetworkModel(segment, self._study, self._variables["probability"][row, k] > 0.5)
