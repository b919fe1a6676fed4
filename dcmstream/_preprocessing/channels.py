"""Choose the channels and pairs to analyse, and derive them from the contacts recorded."""

import contextlib
import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace as replace_settings

from dcmstream._core.arrays import Bools, Floats, Ints
from dcmstream._core.channel import Channel
from dcmstream._core.errors import InputError
from dcmstream._core.events import StreamInfo
from dcmstream._core.names import find_channel, require_channel
from dcmstream._models.lead_field import LeadField
from dcmstream._preprocessing.beamformer import Beamformer, check_resolution
from dcmstream._preprocessing.neighbours import declare_grids, derivations, describe_pair
from dcmstream._preprocessing.placement import place_sources
from dcmstream._preprocessing.scalp import observe
from dcmstream._registry import Config
from dcmstream._registry.loading import wanted_channels

MAX_ANALYSED = 512


@dataclass(frozen=True)
class Montage:
    """Channel k is contact `plus[k]`, less contact `minus[k]` or the mean of `average`.

    With a `beamformer`, it is a source behind the contacts `average`, and `plus[k]` is the nearest.
    """

    channels: tuple[str, ...]
    plus: Ints
    minus: Ints | None
    average: Ints | None
    pairs: Ints  # indices into `channels`: (n_pairs, 2)
    left_out: dict[str, str]  # the reason for each contact
    beamformer: Beamformer | None = None
    described: dict[str, Channel] = field(default_factory=dict)  # each channel, unless a source

    def apply(self, data: Floats, usable: Bools) -> Floats:
        """Derive the channels. A contact that is not `usable` stays out of the average."""
        if self.beamformer and self.average is not None:
            contacts = data[self.average]
            usable = usable[self.average]
            if not usable.any():  # nobody has judged them
                usable = np.asarray(np.isfinite(contacts).all(axis=1) & np.diff(contacts).any(1))
            return self.beamformer(contacts, usable)
        derived = data[self.plus]
        if self.minus is not None:
            derived -= data[self.minus]
        if self.average is not None and usable[self.average].any():
            derived -= data[self.average[usable[self.average]]].mean(axis=0)
        return derived


def _bipolar(
    contacts: Sequence[str], possible: dict[str, tuple[str, str]], wanted: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """Return the derivations that are wanted by name, or of which both contacts are."""
    every = {name: ends for name, ends in possible.items() if set(ends) <= set(contacts)}
    if not every:
        raise InputError(
            "No two channels are neighbouring contacts such as A1 and A2, so there is no bipolar "
            "montage. If the recording is bipolar already, use the montage 'as-recorded'."
        )
    named = [require_channel(name, [*every, *contacts]) for name in wanted]
    chosen = {name: every[name] for name in named if name in every}
    chosen |= {name: ends for name, ends in every.items() if not named or set(ends) <= set(named)}
    for name in named:
        if name not in chosen and not any(name in ends for ends in chosen.values()):
            raise InputError(
                f"Contact {name!r} has no chosen neighbour to make a bipolar channel with. "
                f"Choose its neighbour too, or name a derivation such as {next(iter(every))!r}."
            )
    return dict(chosen)


def _fewest(config: Config) -> int:
    """One region has a spectrum, though it has no links."""
    return 1 if config.engine == "csd" else 2


def _pairs(wanted: Sequence[tuple[str, str]], channels: list[str]) -> Ints:
    if not wanted:
        return np.column_stack(np.triu_indices(len(channels), 1))
    pairs: dict[frozenset[int], list[int]] = {}
    for names in wanted:
        ends = [channels.index(require_channel(name, channels)) for name in names]
        if ends[0] == ends[1]:
            raise InputError(f"The pair {':'.join(names)} is one channel twice. Name two channels.")
        pairs.setdefault(frozenset(ends), ends)
    return np.array(list(pairs.values()))


def plan_electrodes(
    info: StreamInfo, config: Config, forward: Any = None
) -> tuple[Montage, LeadField]:
    """Return the scalp electrodes that see the sources, and their lead field.

    The setting `channels` chooses among the electrodes. Any source that it names is passed over.
    """
    named = [name for name in config.channels if name not in place_sources(config)]
    plain = _plan_channels(info, replace_settings(config, channels=named, pairs=[]))
    names, lead = observe(info, plain.channels, config, forward)
    unplaced = {name: "not placed on the scalp" for name in plain.channels if name not in names}
    rows = np.array([info.channels.index(name) for name in names])
    return Montage(
        tuple(names), rows, None, plain.average, plain.pairs[:0], plain.left_out | unplaced
    ), lead


def plan_montage(info: StreamInfo, config: Config) -> Montage:
    """Work out what to analyse: channels, or the sources behind them."""
    if not config.sources:
        if config.forward:
            raise InputError("A forward model needs sources. Name some, such as 'lobes'.")
        return _plan_channels(info, config)
    electrodes, lead = plan_electrodes(info, config)
    check_resolution(lead)
    if len(lead.sources) < _fewest(config):
        raise InputError("A network needs two sources or more. Add another.")
    gaps = np.linalg.norm(lead.electrodes - lead.positions[:, None], axis=2)
    return Montage(
        channels=lead.sources,
        plus=electrodes.plus[gaps.argmin(axis=1)],
        minus=None,
        average=electrodes.plus,
        pairs=_pairs(config.pairs, list(lead.sources)).reshape(-1, 2),
        left_out=electrodes.left_out,
        beamformer=Beamformer(lead, info.sfreq),
    )


def plan_every_channel(info: StreamInfo, config: Config) -> Montage | None:
    """Plan for every brain channel and any other that is fitted, or failing that for the fitted."""
    montage = None
    with contextlib.suppress(InputError):
        montage = plan_montage(info, config)
    with contextlib.suppress(InputError):
        fitted = montage.channels if montage else ()
        brain = plan_montage(info, replace_settings(config, channels=[], pairs=[]))
        names = list(dict.fromkeys(brain.channels + fitted))
        montage = plan_montage(info, replace_settings(config, channels=names, pairs=[]))
    return montage


def _plan_channels(info: StreamInfo, config: Config) -> Montage:
    """A channel that is asked for by name is used whatever its type."""
    wanted = wanted_channels(config)
    recorded = info.describe()
    if config.montage == "bipolar":
        recorded = declare_grids(recorded, config.recording.grids)
    reasons = {name: channel.not_brain or None for name, channel in recorded.items()}
    reasons |= {name: "marked bad" for name in info.channels if name in info.bads}
    for name in wanted:
        if (absent := find_channel(name, [*info.channels, *info.unavailable])) in info.unavailable:
            raise InputError(f"Channel {name!r} is {info.unavailable[str(absent)]}. Leave it out.")
    excluded = {require_channel(name, [*reasons, *info.unavailable]) for name in config.exclude}
    excluded &= reasons.keys()
    reasons |= dict.fromkeys(excluded, "excluded by the configuration")
    brain = [name for name, reason in reasons.items() if reason is None]
    asked = {find_channel(name, info.channels) for name in wanted}
    for name in sorted(excluded & asked):
        raise InputError(f"Channel {name!r} is both chosen and excluded. Remove it from one list.")

    if config.montage == "bipolar":
        usable = [name for name in reasons if name in brain or name in asked]
        chosen = _bipolar(usable, derivations({name: recorded[name] for name in usable}), wanted)
    else:
        names = [require_channel(name, info.channels) for name in wanted] or brain
        chosen = {name: (name,) for name in names}
    if not _fewest(config) <= len(chosen) <= MAX_ANALYSED:
        others = {name: why for name, why in (reasons | info.unavailable).items() if why}
        listed = "".join(f"; {name!r}: {why}" for name, why in list(others.items())[:3])
        raise InputError(
            f"{info.name!r} has {len(chosen)} channels to analyse{listed}. "
            f"Choose {_fewest(config)} to {MAX_ANALYSED} with the setting 'channels'."
        )
    if config.montage == "average" and len(brain) < 3:
        raise InputError(
            f"An average reference needs 3 brain channels, and {info.name!r} has {len(brain)}. "
            "Use the montage 'as-recorded'."
        )
    used = set(itertools.chain(*chosen.values()))
    left_out = {
        name: reason or "no neighbouring contact"
        for name, reason in reasons.items()
        if name not in used and (reason or not wanted)
    }
    index = {name: k for k, name in enumerate(info.channels)}
    contacts = np.array([[index[name] for name in ends] for ends in chosen.values()])
    return Montage(
        channels=tuple(chosen),
        plus=contacts[:, 0],
        minus=contacts[:, 1] if config.montage == "bipolar" else None,
        average=np.array([index[name] for name in brain]) if config.montage == "average" else None,
        pairs=_pairs(config.pairs, list(chosen)).reshape(-1, 2),
        left_out=left_out | info.unavailable,
        described={
            name: functools.reduce(describe_pair, (recorded[end] for end in ends))
            for name, ends in chosen.items()
        },
    )


def passband(info: StreamInfo, montage: Montage) -> tuple[float, float]:
    """Return the band that the filters of all the analysed channels let through."""
    contacts = [*montage.plus, *(() if montage.minus is None else montage.minus)]
    bands = [info.filters.get(info.channels[k], (0.0, np.inf)) for k in contacts]
    lows, highs = zip((info.highpass, info.lowpass), *bands, strict=True)
    return max(lows), min(highs)
