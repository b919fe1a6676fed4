"""Estimate each source's activity from one window of scalp EEG.

With C the window's covariance, and K the prior covariance of a source's field (`lead_field.py`),
the field a is the direction that minimises a' (K^-1 + C^-1) a: near what the head model allows,
and well supplied by the data. That finds the dipole's orientation, and mends small errors of the
head. The filter (A' C^-1 A)^-1 A' C^-1 then passes each source, blocks the others, and lets
through as little else as it can.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from dcmstream._core.arrays import Bools, Floats
from dcmstream._core.errors import InputError
from dcmstream._models import head
from dcmstream._models.lead_field import LeadField

_BAND = 2.0, 45.0  # Hz, over which the covariance is taken
_SMOOTHING = 4.5  # Hz, of the spectrum by which that band is flattened
_LOADING = 0.03  # of the mean power, added to every direction
_SPREAD = 0.25  # power of K that measures a field's size, so that no orientation is favoured much
_ALIKE = 0.85  # share of a source's possible fields that another can make, beyond which they blur
_ELECTRODES_A_SOURCE = 2


def check_resolution(lead: LeadField) -> None:
    """Refuse sources that the electrodes cannot tell apart without a model of their dynamics."""
    n_sources, n_electrodes, _ = lead.fields.shape
    if n_sources > (most := (n_electrodes - 1) // _ELECTRODES_A_SOURCE):
        raise InputError(
            f"{n_electrodes} electrodes can tell at most {most} sources apart, and there are "
            f"{n_sources}. Use fewer sources."
        )
    spans = [linalg.orth(fields, 1e-3) for fields in lead.fields]
    for i, j in np.transpose(np.triu_indices(n_sources, 1)):
        if (share := np.mean(linalg.svdvals(spans[i].T @ spans[j]) ** 2)) > _ALIKE:
            raise InputError(
                f"These electrodes cannot tell {lead.sources[i]!r} from {lead.sources[j]!r}: their "
                f"fields are {share:.0%} alike. Keep one of them, or move them further apart."
            )


class Beamformer(NamedTuple):
    lead: LeadField
    sfreq: float

    def _covariance(self, data: Floats) -> Floats:
        """Flatten the spectrum first, so that no slow wave or rhythm decides the filter alone."""
        from scipy import signal  # a second of every start, if it were imported above

        n = data.shape[1]
        spectra = np.fft.rfft(signal.detrend(data) * signal.windows.tukey(n, 0.2))
        freqs = np.fft.rfftfreq(n, 1 / self.sfreq)
        spectra = spectra[:, (freqs >= _BAND[0]) & (freqs <= _BAND[1])]
        width = max(round(_SMOOTHING * n / self.sfreq), 1)
        power = ndimage.uniform_filter1d(np.sum(abs(spectra) ** 2, axis=0), width, mode="nearest")
        spectra /= np.sqrt(np.maximum(power, max(1e-12 * power.max(), 1e-300)))
        covariance = (spectra @ spectra.conj().T).real
        return np.asarray(covariance / max(covariance.trace(), 1e-300))

    def __call__(self, data: Floats, usable: Bools) -> Floats:
        """Return each source's activity, as the root mean square of its field over the electrodes.

        It is positive when the dipole points outwards, and zero if too few electrodes are usable.
        """
        lead = self.lead
        n = int(usable.sum())
        if n <= _ELECTRODES_A_SOURCE * len(lead.sources):
            return np.zeros((len(lead.sources), data.shape[1]))
        basis = linalg.helmert(n)  # of all that no change of reference affects
        data = basis @ data[usable]
        fields = basis @ lead.fields[:, usable]
        precision = np.linalg.inv(self._covariance(data) + _LOADING / (n - 1) * np.eye(n - 1))
        priors = fields @ fields.mT + basis @ lead.errors[:, usable][:, :, usable] @ basis.T
        found = []
        for prior, own, place in zip(priors, fields, lead.positions, strict=True):
            sizes, axes = np.linalg.eigh(prior / prior.trace())
            cost = np.diag(1 / sizes) + axes.T @ precision @ axes
            field = axes @ linalg.eigh(cost, np.diag(sizes**-_SPREAD))[1][:, 0]
            outward = np.linalg.lstsq(own, field)[0] @ (place - head.CENTRE)
            found.append(np.copysign(np.sqrt(n), outward) * field / np.linalg.norm(field))
        weighted = np.array(found) @ precision
        return np.asarray(np.linalg.lstsq(weighted @ np.transpose(found), weighted)[0] @ data)
