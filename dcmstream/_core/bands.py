"""The named frequency bands, and each link's influence in them."""

from msgspec import Struct

BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 80.0),
}


class BandInfluence(Struct, kw_only=True):
    """An entry for each link that has a probability of 0.01 or more, and whose shape was fitted."""

    bands: list[str]  # those that lie below the highest frequency fitted
    source: list[int]
    target: list[int]
    influence: list[list[float]]  # in nats, for each band

    def by_name(self, channels: list[str]) -> dict[str, dict[tuple[str, str], float]]:
        links = [(channels[a], channels[b]) for a, b in zip(self.source, self.target, strict=True)]
        return {
            band: {link: row[k] for link, row in zip(links, self.influence, strict=True)}
            for k, band in enumerate(self.bands)
        }
