"""The streaming engine: one sparse network over all usable channels of each window."""

import functools
import logging

import numpy as np
from scipy import special

from dcmstream._conditioning.conditioner import Window
from dcmstream._conditioning.quality import find_duplicates
from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.errors import InputError
from dcmstream._core.events import OK
from dcmstream._core.messages.lists import masked_list
from dcmstream._core.messages.sparse import Matrix, SparseResult
from dcmstream._core.network import mean_outflow
from dcmstream._core.settings.config import Config
from dcmstream._core.work import Mapper
from dcmstream._methods.joint.fit import WindowNetwork, fit_delayed
from dcmstream._methods.sparse.fit import fit_direct, independent_columns, link_cost

logger = logging.getLogger(__name__)


def _matrix(values: Floats, used: Bools, diagonal: bool) -> Matrix:
    """Spread the fitted channels' matrix over all channels."""
    full, known = np.zeros((len(used), len(used))), np.outer(used, used)
    full[known] = values.ravel()
    known &= diagonal | ~np.eye(len(used), dtype=bool)
    return [masked_list(row, keep) for row, keep in zip(full.round(6), known, strict=True)]


class JointEngine:
    """Holds settings only, so it travels to workers with each task."""

    def __init__(self, config: Config) -> None:
        self.config, self.settings = config, config.sparse

    def warm_up(self) -> None:
        self._fit(256.0, (2.0, 100.0), np.ones(2), np.random.default_rng(0).normal(size=(2, 512)))

    def _cost(self, n: int) -> float:
        return link_cost(n, self.settings) + self.settings.link_cost

    def _first_order(self, data: Floats, sfreq: float) -> WindowNetwork:
        n = len(data)
        found = fit_direct(data.T, np.ones(n), self.settings, self._cost(n))
        share = -np.expm1(-2 * found.log_bayes_factor.clip(0) / data.shape[1])
        return WindowNetwork(
            found.matrix * sfreq,
            found.log_bayes_factor,
            np.sqrt(share),
            found.log_evidence,
            found.converged,
        )

    def _fit(
        self, sfreq: float, band: tuple[float, float], scale: Floats, data: Floats
    ) -> WindowNetwork | None:
        try:
            with np.errstate(all="ignore"):
                if self.settings.method == "paper":
                    found = self._first_order(data, sfreq)
                else:
                    delay = self.settings.max_delay
                    found = fit_delayed(data, scale, sfreq, band, delay, self._cost(len(data)))
        except (ArithmeticError, np.linalg.LinAlgError):
            logger.debug("A window's fit failed", exc_info=True)
            return None
        return found if all(np.isfinite(part).all() for part in found) else None

    def _status(self, window: Window) -> list[str]:
        """Of channels that repeat one another, keep the first by name."""
        status, copies = list(window.status), find_duplicates(window.data)
        kept: list[int] = []
        for k in sorted(range(len(status)), key=window.channels.__getitem__):
            if status[k] == OK and copies[k, kept].any():
                status[k] = "duplicate"
            elif status[k] == OK:
                kept.append(k)
        if self.settings.method == "paper" and kept:  # it needs a rank that averaging takes away
            for k in np.compress(~independent_columns(window.data[kept].T), kept):
                status[k] = "duplicate"
        return status

    def analyse(self, window: Window, mapper: Mapper) -> SparseResult:
        status = self._status(window)
        used, found = np.array(status) == OK, None
        if used.sum() >= 2:
            task = functools.partial(self._fit, window.sfreq, window.band, window.scale[used])
            (found,) = mapper(task, [window.data[used]])
            if found is None:
                status = ["failed" if state == OK else state for state in status]
        used &= found is not None
        n, nothing = int(used.sum()), np.zeros((0, 0))
        network = found or WindowNetwork(nothing, nothing, nothing, 0.0, False)
        probability = special.expit(network.log_bayes_factor - self._cost(n)) * (1 - np.eye(n))
        targets, sources = np.nonzero(~np.eye(n, dtype=bool))
        flows = (probability * network.strength)[targets, sources]
        drive = mean_outflow(np.flatnonzero(used)[sources], flows, len(used))
        return SparseResult(
            engine=self.config.engine,
            t_start=window.t_start,
            t_end=window.t_end,
            band=window.band,
            mains=window.mains,
            channels=list(window.channels),
            channel_status=status,
            drive=masked_list(drive.round(6), used),
            connectivity=_matrix(network.gain, used, diagonal=True),
            probability=_matrix(probability, used, diagonal=False),
            log_bayes_factor=_matrix(network.log_bayes_factor.round(3), used, diagonal=False),
            strength=_matrix(network.strength.round(4), used, diagonal=False),
            log_evidence=round(network.log_evidence, 3) if found else None,
            converged=bool(network.converged),
            method=self.settings.method,
            artefacts=list(window.artefacts),
        )


def make_engine(config: Config) -> JointEngine:
    if config.pairs:
        raise InputError(
            "The sparse engine fits all channels jointly, and takes no pairs. "
            "Choose channels in place of pairs."
        )
    return JointEngine(config)
