"""The Python calls that analyse a recording."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mne
from msgspec import UNSET, UnsetType

from dcmstream._core.errors import InputError, suggest
from dcmstream._core.messages.base import Message, Result, Signal
from dcmstream._core.times import require_seconds
from dcmstream._core.verbosity import Verbosity, verbosity
from dcmstream._io.files import open_recording
from dcmstream._io.objects import (
    Trials,
    from_epochs,
    from_raw,
    is_epochs_file,
    picked_names,
    read_epochs,
    settings_for,
)
from dcmstream._io.recording import Recording
from dcmstream._registry import Config
from dcmstream._registry.codec import TYPES
from dcmstream._registry.loading import default_workers, load_config, wanted_channels
from dcmstream._results.results import Results
from dcmstream._stream.local import run_locally

logger = logging.getLogger(__name__)


class _Plan(NamedTuple):
    recording: Recording
    config: Config
    span: tuple[float, float | None]
    trials: Trials | None = None

    def run(self, out: str | Path | None, progress: bool | None) -> Iterator[Message]:
        workers = self.config.workers or default_workers()
        path = None if out is None else Path(out)
        if path and path.is_dir():
            path /= f"{self.recording.name}.run"
        return run_locally(self.recording, self.config, self.span, workers, path, progress)


def _chooser(types: Iterable[str] | None) -> Callable[[Message], bool]:
    if types is None:
        return lambda message: isinstance(message, Result)
    kinds = {types} if isinstance(types, str) else set(types)
    for kind in kinds - set(TYPES):
        raise InputError(f"There is no message of the type {kind!r}. {suggest(kind, TYPES)}")
    return lambda message: message.type in kinds if kinds else message.type != "status"


def _limits(start: Any, stop: Any, tmin: Any, tmax: Any) -> tuple[float | None, float | None]:
    require_seconds(start=start, stop=stop, tmin=tmin, tmax=tmax)
    if (start and tmin is not None) or (stop is not None and tmax is not None):
        raise InputError("start and stop are other names for tmin and tmax. Give each only once.")
    first = (start or None) if tmin is None else tmin
    last = stop if tmax is None else tmax
    return None if first is None else float(first), None if last is None else float(last)


def _plan(
    raw: Any,
    source: Config | str | Path | None,
    picks: Any,
    limits: tuple[float | None, float | None],
    settings: dict[str, Any],
) -> _Plan:
    if isinstance(settings.get("exclude"), str) and settings["exclude"] == "bads":
        del settings["exclude"]  # MNE's way to ask for what happens anyway
    config = load_config(source, **settings)
    for name in filter(settings.get, ("cluster", "publish", "metrics")):
        logger.warning("%s is left unused in Python. For that, use `dcmstream replay`.", name)
    span = (limits[0] or 0.0, limits[1])
    trials = None
    if picks is not None:
        if "channels" in settings:
            raise InputError("picks and channels both choose the channels. Give only one of them.")
        config = load_config(config, channels=[], pairs=settings.get("pairs", []))
    if is_epochs_file(raw):
        raw = read_epochs(Path(raw))
    if isinstance(raw, str | os.PathLike):
        wanted = [*wanted_channels(config), *picked_names(picks)]
        recording = open_recording(Path(raw), wanted, config.recording.stream)
    elif isinstance(raw, mne.BaseEpochs):
        if config.engine == "erp":
            raise InputError("To fit the averages of Epochs, call dcmstream.erp.fit(epochs).")
        recording, trials = from_epochs(raw, *limits, config.window, config.hop or config.window)
        # The detector needs an unbroken baseline, and would take a change of epoch for a seizure.
        config = load_config(config, episodes={"detect": False})
        span = (0.0, None)
    elif hasattr(raw, "annotations") and hasattr(raw, "n_times"):
        recording = from_raw(raw)
    else:
        hint = " For an average, call dcmstream.erp.fit." * isinstance(raw, mne.Evoked)
        hint += " Wrap an array in mne.io.RawArray." * hasattr(raw, "shape")
        raise TypeError(
            f"raw must be an mne.io.Raw, mne.Epochs or a path, got {type(raw).__name__}.{hint}"
        )
    if picks is not None:
        config = load_config(config, **settings_for(picks, recording.raw.info, config.exclude))
    return _Plan(recording, config, span, trials)


def _given(**keywords: Any) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if value is not UNSET}


def iter_results(
    raw: Any,
    config: Config | str | Path | None = None,
    *,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    engine: str | UnsetType = UNSET,
    reference: str | UnsetType = UNSET,
    window: float | UnsetType = UNSET,
    hop: float | UnsetType | None = UNSET,
    fmin: float | UnsetType = UNSET,
    fmax: float | UnsetType = UNSET,
    n_jobs: int | UnsetType | None = UNSET,
    verbose: Verbosity = None,
    out: str | Path | None = None,
    progress: bool | None = False,
    start: float = 0.0,
    stop: float | None = None,
    types: Iterable[str] | None = None,
    **settings: Any,
) -> Iterator[Any]:
    """Analyse a recording, and yield each result as soon as it is ready.

    Nothing is kept, so memory stays bounded however long the recording is. The arguments are those
    of [`analyse`][dcmstream.analyse], but there is no progress bar unless it is asked for.

    Yields
    ------
    WindowResult
        Or the result of another engine, or the messages of the given `types`.
    """
    settings |= _given(engine=engine, reference=reference, window=window, hop=hop)
    settings |= _given(fmin=fmin, fmax=fmax, n_jobs=n_jobs)
    wanted = _chooser(types)
    with verbosity(verbose):
        plan = _plan(raw, config, picks, _limits(start, stop, tmin, tmax), settings)
        yield from filter(wanted, plan.run(out, progress))


def analyse(
    raw: Any,
    config: Config | str | Path | None = None,
    *,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    engine: str | UnsetType = UNSET,
    reference: str | UnsetType = UNSET,
    window: float | UnsetType = UNSET,
    hop: float | UnsetType | None = UNSET,
    fmin: float | UnsetType = UNSET,
    fmax: float | UnsetType = UNSET,
    n_jobs: int | UnsetType | None = UNSET,
    verbose: Verbosity = None,
    out: str | Path | None = None,
    progress: bool | None = None,
    start: float = 0.0,
    stop: float | None = None,
    types: Iterable[str] | None = None,
    **settings: Any,
) -> Results:
    """Estimate the directed connectivity of a recording, window by window, and seek seizures.

    The results are those of `dcmstream replay`. A keyword that is left `UNSET` takes its value
    from `config`.

    Parameters
    ----------
    raw : mne.io.Raw, mne.Epochs or path
        The signals, which are not changed. Spans that are annotated as bad are skipped.

        Each of `Epochs` gives as many whole windows as fit in it, from its start. The results
        count time as if those were laid end to end; their tables and arrays also give the epoch,
        its condition and the time from its event. Seizures are not sought in epochs.
    config
        A TOML file or a `Config`. By default every setting has its default.
    picks : str, list, slice or None
        The channels to analyse, as in MNE: names, numbers, or types such as `"seeg"`. By default,
        all brain channels that are not marked bad. A channel that is picked by name or number is
        used even if it is bad. For a bipolar montage, name derivations or both of their contacts.
        Seizures are still sought on all brain channels, except those in the setting `exclude`.
    tmin, tmax
        The span to analyse, in seconds from the start of the recording, or for `Epochs` from the
        event. By default, all of it. The first window starts at `tmin`.
    engine
        `"ldcm"` (the default) fits the network and a spectral DCM of each pair. `"network"` fits
        the network alone, which is much faster. The others are `"dcm"`, `"ddcm"`, `"waveform"`,
        `"sparse"`, `"csd"` and `"erp"`.
    reference
        `"as-recorded"` (the default), `"average"` or `"bipolar"`. It is the setting `montage`.
    window, hop
        The length of a window (2 s), and the time from one to the next (its length).
    fmin, fmax
        The band of the pairs' spectra, by default 1 to 100 Hz. `fmax` limits the network too.
    n_jobs
        The number of threads, or -1 for all cores (the default). It is the setting `workers`.
    verbose : bool, str, int or None
        The level of logging during the call, as in MNE. Unless `progress` is given, a level above
        `"info"` also hides the progress bar.
    out
        A file, or a folder that exists, to store the run in for `dcmstream report` and the
        dashboard. A finished run is never overwritten. One that was interrupted is taken up.
    progress
        Whether to show a progress bar on standard error. By default there is one in a terminal or
        a notebook, and elsewhere a line every 10 s.
    start, stop
        Other names for `tmin` and `tmax`, as on the command line.
    types
        The types of message to return in place of the results, such as `["window", "evidence"]`,
        in the order in which they would be published. An empty list means all but `status`.
    **settings
        Any other setting, such as `track=True` or, for a section, `evidence={"span": 20}`.

    Returns
    -------
    Results
        A list with a `WindowResult` for each window, or the result of another engine.

    Raises
    ------
    InputError
        If the file, the channels or a setting cannot be used. The message gives the remedy.

    See Also
    --------
    iter_results : The same in bounded memory.
    summarise : Persistent links and rankings over many windows.

    Notes
    -----
    Each window is re-referenced, resampled, and cleared of mains, lines and pulses. Links and
    outflow (`drive`) then come from one model of all channels x, with sources s:

        x[t] = M s[t]
        s_i[t] = Σ_k a_ik s_i[t - k] + Σ_j (b_ij * z_j)[t] + σ_i[t] ε_i[t]

    M is leakage and the reference, z_j is the prediction error of source j, b_ij a sparse, delayed
    synaptic kernel, and σ follows bursts. It is fitted by expectation maximisation. As in
    conditional Granger causality, a link means that a source's past improves a prediction, so a
    driver that no channel records can still make one.

    The pair engines also compare four neural mass models of each pair by free energy: no link,
    either direction, and both (Xiang et al. 2017).

    Examples
    --------
    >>> import dcmstream
    >>> raw = dcmstream.Seizure(n_channels=3, duration=6).to_raw()
    >>> dcmstream.analyse(raw, tmin=2)
    <Results | 2 windows, 2 to 6 s, 3 channels, ldcm>
    """
    settings |= _given(engine=engine, reference=reference, window=window, hop=hop)
    settings |= _given(fmin=fmin, fmax=fmax, n_jobs=n_jobs)
    wanted = _chooser(types)
    with verbosity(verbose) as talkative:
        plan = _plan(raw, config, picks, _limits(start, stop, tmin, tmax), settings)
        results = Results((), (), plan.config, plan.trials)
        for message in plan.run(out, talkative if progress is None else progress):
            if wanted(message):
                results.append(message)
            if wanted(message) or plan.config.store.signals or not isinstance(message, Signal):
                results._published.append(message)
    return results
