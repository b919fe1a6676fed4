"""The Python call."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from dcmstream._connectivity.result import Connectivity
from dcmstream._connectivity.signals import read_signals
from dcmstream._connectivity.study import Study
from dcmstream._core.errors import InputError
from dcmstream._methods.connectivity.priors import PooledPriors


def connectivity(
    data: Any,
    *,
    fmin: float | Sequence[float] | None = None,
    fmax: float | Sequence[float] | None = None,
    bands: str | Sequence[str] | Mapping[str, tuple[float, float]] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = None,
    hop: float | None = None,
    conditions: bool | str | Sequence[str] | Mapping[str, Any] | None = None,
    picks: Any = None,
    reverse: bool = False,
    sfreq: float | None = None,
    names: Sequence[str] | None = None,
) -> Connectivity:
    """Estimate each directed link by frequency, condition and time, from pooled trials.

    Parameters
    ----------
    data
        `mne.Epochs`; an `mne.io.Raw`, whose bad spans are skipped; an array (n_trials, n_signals,
        n_times) or (n_signals, n_times); source estimates or label time courses, in a list or a
        generator; or a stored run, its path, or what `analyse` returned. Remove hum and artefacts
        first, unless it is a run.
    fmin, fmax
        The frequencies to report, by default 1 to 100 Hz or what the filters leave of that. A band
        may be as narrow as you like, as the fit is broadband: do not filter to it. Two sequences
        give the mean in several bands.
    bands
        In their place: some of `"delta"`, `"theta"`, `"alpha"`, `"beta"` and `"gamma"`, or a
        mapping from names to edges in Hz.
    tmin, tmax
        The span whose samples are predicted, in seconds from the event or the start. Give whole
        epochs and do not crop them, as the rest supplies the past, the background and the mixing.
    window, hop
        To slide through the span: the length of a window, and the step (half of that), in seconds.
    conditions
        By default, each kind of event is a condition. Or give the name of a column of the
        metadata; a list of events' names, tags or queries of the metadata; a mapping from names to
        those; or `False`, to pool all trials.
    picks
        The channels, as in MNE. By default, all brain channels that are not marked bad.
    reverse
        Reverse time, as a control. A true link turns round, and one that is due to mixing does not.
    sfreq, names
        For an array: its sampling rate in Hz, and the signals' names.

    Returns
    -------
    Connectivity
        Each link's `influence`, interval, `probability` and `delay`.

    Raises
    ------
    InputError
        If there are too few trials for the channels, a band lies beyond the filters, the channels
        have lost rank other than by an average reference, or a condition is unknown.

    See Also
    --------
    analyse : The same model in each window of a recording.
    Connectivity.compare : Test two conditions against each other.
    Connectivity.model : Check, simulate and perturb the fitted network.
    GroupConnectivity : Combine subjects.

    Notes
    -----
    The channels x are a mixture of sources s, each of which follows its own past and the
    prediction errors z of a few others:

        x[t] = M s[t]
        s_i[t] = Σ_k a_ik s_i[t - k] + Σ_j (b_ij * z_j)[t] + σ_i[t] ε_i[t]
        influence_ij(f) = ln(1 + |b_ij(f)|² S_j(f) / σ_i²)

    S_j is the spectrum of z_j in the span. For a one-way link between two channels, the influence
    is Geweke's spectral Granger causality. Among more, it is that of the direct link alone. Kernels
    b reach 0.22 s, or 0.4 s if there are many samples; in a span under 0.2 s they shrink with it.
    The rate is lowered to 256 Hz unless `fmax` or a brief span needs more, and further if a
    low-pass filter has left less. The interval is a jackknife over trials. A span can be as short
    as 15 ms at 2 kHz, and a `Raw` is cut into trials of about 2 s. The resolution is about 5 Hz,
    and finer with long trials and 40 samples for each possible link.

    The evoked response is kept, so a stimulus that reaches one channel before another looks like a
    link, as does any driver that no channel records. `epochs.subtract_evoked()` leaves the rest.

    Examples
    --------
    >>> import dcmstream, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(20, 3, 200))
    >>> data[:, 1, 5:] += 0.5 * data[:, 0, :-5]
    >>> dcmstream.connectivity(data, sfreq=200, fmin=5, fmax=40)
    <Connectivity | 3 channels, 5 to 40 Hz; 1 probable link>
    """
    for name, value in {"tmin": tmin, "tmax": tmax, "window": window, "hop": hop}.items():
        if value is not None and not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"{name} must be a number of seconds, got {value!r:.40}.")
    if window is None and hop is not None:
        raise InputError("hop is the step between windows. Give window= too, or leave it out.")
    sliding = None if window is None else (window, window / 2 if hop is None else hop)
    if sliding and min(sliding) <= 0:
        raise InputError(f"window and hop must be positive, got {sliding}.")
    span = (-math.inf if tmin is None else tmin, math.inf if tmax is None else tmax)
    if span[0] >= span[1]:
        raise InputError(f"tmin must come before tmax, got {tmin} and {tmax}.")
    signals = read_signals(data, picks, span, sfreq, names)
    study = Study(signals, span, sliding, (fmin, fmax, bands), reverse, PooledPriors())
    return Connectivity(study, conditions)
