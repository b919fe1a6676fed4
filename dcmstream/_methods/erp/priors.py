"""The named parameters of an evoked network, and their priors."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from dcmstream._core.connections import tidy
from dcmstream._core.errors import InputError
from dcmstream._methods.erp.settings import Erp, Prior
from dcmstream._models import find_column
from dcmstream._models.column import Kind

# Himpe's figures 2.9 and 2.10, but for the input, which here has a peak of 1.
_OF_NETWORK = {
    "forward": Kind(32.0, 1 / 2, "1/s"),
    "backward": Kind(16.0, 1 / 2, "1/s"),
    "lateral": Kind(4.0, 1 / 2, "1/s"),
    "input": Kind(32.0, 1 / 2, "1/s"),
    "delay": Kind(0.016, 1 / 16, "s"),
    "gain": Kind(1.0, 1 / 2),
}
_OF_STIMULUS = {
    "latency": Kind(0.064, 1 / 4, "s"),
    "width": Kind(0.016, 1 / 4, "s"),
    # Factors on those two. Without them, a region whose input is later or longer would seem driven.
    "lateness": Kind(1.0, 1 / 4),
    "breadth": Kind(1.0, 1 / 4),
    "fluctuation": Kind(0.0, 1 / 64, signed=True),
}
CONNECTIONS = ("forward", "backward", "lateral")


def kinds(settings: Erp) -> dict[str, Kind]:
    """Return every kind of parameter, in the order in which results list them."""
    own = find_column(settings.model).kinds
    return _OF_NETWORK | own | _OF_STIMULUS | own


class Parameter(NamedTuple):
    name: str
    kind: str
    source: str | None
    target: str | None
    value: float
    variance: float
    unit: str
    signed: bool

    @property
    def mean(self) -> float:
        """The prior mean of θ, which is the logarithm of any parameter that has no sign."""
        return self.value if self.signed else math.log(self.value)


class Priors:
    """An entry of `parameters` is for a kind, for one parameter, or for those it `sets`."""

    def __init__(
        self, entries: Mapping[str, float | Prior], kinds: Mapping[str, Kind], longest: float
    ) -> None:
        self._kinds = kinds
        self._entries = {
            tidy(name): entry if isinstance(entry, Prior) else Prior(value=entry)
            for name, entry in entries.items()
        }
        self._owners: dict[str, str] = {}
        self._longest = longest
        for name, entry in self._entries.items():
            for member in map(tidy, entry.sets):
                if member in self._owners or member in self._entries or name in self._kinds:
                    raise InputError(f"The parameter {member!r} is set twice. Set it once.")
                self._owners[member] = name
            if len({tidy(member).partition(" ")[0] for member in entry.sets}) > 1:
                raise InputError(f"{name!r} sets parameters of several kinds. Give it one kind.")
        self.known = set(self._kinds)  # grows with each parameter that is asked for

    def mentioned(self) -> list[str]:
        return [*self._owners, *(name for name, entry in self._entries.items() if not entry.sets)]

    def __call__(
        self, kind: str, target: str | None = None, source: str | None = None, which: str = ""
    ) -> Parameter:
        place = f"{source} -> {target}" if source else target or ""
        self.known.add(name := tidy(f"{kind} {which} {place}"))
        name = self._owners.get(name, name)
        value, variance, unit, signed = self._kinds[kind]
        for entry in (self._entries.get(kind, Prior()), self._entries.get(name, Prior())):
            value = value if entry.value is None else entry.value
            variance = variance if entry.variance is None else entry.variance
        if value == 0 and not signed and (variance or "delay" not in kind):
            raise InputError(
                f"The parameter {name!r} cannot be 0; only a delay with a variance of 0 can. "
                "Give it a positive value, or leave the connection out."
            )
        if unit == "s" and value >= self._longest:
            raise InputError(
                f"The parameter {name!r} is {value:g} s, which outlasts the epoch. "
                "Give it in seconds, not milliseconds."
            )
        if len(self._entries.get(name, Prior()).sets) > 1:
            source = target = None
        return Parameter(name, kind, source, target, value, variance, unit, signed)


def evoked_priors(settings: Erp) -> Priors:
    return Priors(settings.parameters, kinds(settings), longest=max(settings.tmax, 1.0))
