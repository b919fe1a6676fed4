"""The stage that adds up spikes and band power, period by period."""

from dcmstream._registry import Config


def make_stage(config: Config) -> None:
    return None
