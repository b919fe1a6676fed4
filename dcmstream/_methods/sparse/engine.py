"""The engine `sparse` on a stream: the network model, or the first-order model of tables."""

import functools
import logging

import numpy as np
from scipy import special

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.events import OK
from dcmstream._core.messages.lists import masked_list
from dcmstream._core.network import STRONG
from dcmstream._core.work import Mapper, Parts
from dcmstream._methods.network.engine import as_drive, by_band, channel_status, refuse_pairs
from dcmstream._methods.network.model import estimate, warm_up
from dcmstream._methods.network.priors import Priors
from dcmstream._methods.protocol import WindowEngine
from dcmstream._methods.sparse.fit import fit_direct, independent_columns, link_cost
from dcmstream._methods.sparse.message import Matrix, SparseResult
from dcmstream._preprocessing.preprocessor import Window
from dcmstream._registry import Config

logger = logging.getLogger(__name__)


def _matrix(values: Floats, known: Bools, digits: int) -> Matrix:
    return [masked_list(row, keep) for row, keep in zip(values.round(digits), known, strict=True)]


class SparseEngine(WindowEngine):
    def __init__(self, config: Config) -> None:
        refuse_pairs(config)
        self.config = config
        self.settings = config.sparse

    def parts(self) -> Parts:
        noise = np.random.default_rng(0).normal(size=(2, 512))
        first_order = self.settings.method == "paper"
        return Parts([warm_up, lambda: self._fit_first_order(256.0, noise)][: 1 + first_order])

    def _cost(self, n: int) -> float:
        return link_cost(n, self.settings) + self.settings.link_cost

    @np.errstate(all="ignore")
    def _fit_first_order(self, sfreq: float, data: Floats) -> tuple[Floats, float, bool] | None:
        """Return the matrices that `_result` takes, the log evidence and whether it converged."""
        n, n_times = data.shape
        try:
            found = fit_direct(data.T, np.ones(n), self.settings, self._cost(n))
        except (ArithmeticError, np.linalg.LinAlgError):
            logger.debug("A window's fit failed", exc_info=True)
            return None
        evidence = found.log_bayes_factor
        strength = np.sqrt(-np.expm1(-2 * evidence.clip(0) / n_times))
        matrices = np.array(
            [found.matrix * sfreq, special.expit(evidence - self._cost(n)), evidence, strength]
        )
        finite = np.isfinite(matrices).all() and np.isfinite(found.log_evidence)
        return (matrices, found.log_evidence, found.converged) if finite else None

    def _first_order(self, window: Window, mapper: Mapper) -> SparseResult:
        n = len(window.channels)
        status = np.array(window.status, object)
        usable = [k for k in np.argsort(window.channels) if status[k] == OK]
        if usable:  # the model needs a rank that copies and averaging take away
            status[np.compress(~independent_columns(window.data[usable].T), usable)] = "duplicate"
        used = status == OK
        matrices = np.full((4, n, n), np.nan)
        found = None
        if used.sum() > 1:
            task = functools.partial(self._fit_first_order, window.sfreq)
            (found,) = mapper(task, [window.data[used]])
            if found is None:
                status[used] = "failed"
            else:
                matrices[:, np.outer(used, used)] = found[0].reshape(4, -1)
        return self._result(window, list(status), matrices, *(found[1:] if found else ()))

    def _delayed(self, window: Window, mapper: Mapper) -> SparseResult:
        priors = Priors(max_delay=self.settings.max_delay)
        n = len(window.channels)
        found = estimate(window, priors, mapper)
        status = channel_status(window, found)
        if found is None:
            return self._result(window, status, np.full((4, n, n), np.nan))
        used = np.array(status) == OK
        known = np.where(np.outer(used, used), 0.0, np.nan)
        forward = found.forward
        cost = self._cost(int(used.sum()))
        probability, control = (special.expit(each.net - cost) + known for each in found[:2])
        present = probability > STRONG
        gain = np.where(present, forward.gain, 0.0)
        matrices = np.array([gain, probability, forward.evidence, forward.strength]) + known
        result = self._result(window, status, matrices, forward.evidence[present].sum(), True)
        result.discount = _matrix(forward.evidence - forward.net, np.isfinite(probability), 3)
        result.drive_reversed = as_drive(control, found.backward.strength)
        result.artefacts += found.artefacts
        result.by_band = by_band(found, probability, window.band[1])
        return result

    def _result(
        self,
        window: Window,
        status: list[str],
        matrices: Floats,
        log_evidence: float | None = None,
        converged: bool = False,
    ) -> SparseResult:
        gain, probability, evidence, strength = matrices
        tested = np.isfinite(gain) & ~np.eye(len(gain), dtype=bool)
        return SparseResult(
            engine=self.config.engine,
            t_start=window.t_start,
            t_end=window.t_end,
            band=window.band,
            mains=window.mains,
            channels=list(window.channels),
            channel_status=status,
            drive=as_drive(np.where(tested, probability, np.nan), strength),
            connectivity=_matrix(gain, np.isfinite(gain), 6),
            probability=_matrix(probability, tested, 6),
            log_bayes_factor=_matrix(evidence, tested, 3),
            strength=_matrix(strength, tested, 4),
            log_evidence=None if log_evidence is None else round(float(log_evidence), 3),
            converged=bool(converged),
            method=self.settings.method,
            artefacts=list(window.artefacts),
        )

    def analyse(self, window: Window, mapper: Mapper) -> SparseResult:
        fit = self._first_order if self.settings.method == "paper" else self._delayed
        return fit(window, mapper)


def make_engine(config: Config) -> SparseEngine:
    return SparseEngine(config)
