"""The report's findings, and its page for each episode."""

from collections.abc import Iterator, Sequence

from dcmstream._core.electrodes import short_names
from dcmstream._core.messages.episode import CAUTION, Episode, distinct_seizures
from dcmstream._core.messages.populations import doubts
from dcmstream._figures import episodes as figures
from dcmstream._figures.anatomy import chart_rows
from dcmstream._review.findings import findings, listed
from dcmstream._review.record import Record
from dcmstream._views.markup import Markup, caption, picture, table, tag, unbroken

MOST_PAGES = 20
_MOST_TOLD = 3  # any more episodes go in a table
_MOST_NAMED = 5


class EpisodeReport:
    """Episodes that overlap tell of one seizure, which is reported once."""

    def __init__(self, record: Record, episodes: Sequence[Episode]) -> None:
        self._record = record
        self._all = episodes
        self.seizures = distinct_seizures(episodes)
        trends = record.trends
        self._findings = [
            findings(e, trends.when, trends.markers, record.zone) for e in self.seizures
        ]

    def _sentences(self, k: int) -> Iterator[Markup]:
        episode = self.seizures[k]
        found = self._findings[k]
        twins = (
            f" Episode {other.episode} ({other.source}, from {round(other.t_onset, 2):.10g} s) "
            "overlaps it."
            for other in self._all
            if other not in self.seizures and other.overlaps(episode)
        )
        yield tag("p", tag("b", found.when))
        yield tag("p", found.where, " ", tag("span", found.zone, class_="in-zone"))
        yield tag("p", found.course, *twins)

    def _maps(self) -> Iterator[str]:
        shown = self.seizures[:_MOST_TOLD]
        rows, cells = chart_rows(self._record.chart(shown[0].channels), len(shown))
        for axes, episode in zip(cells, shown, strict=True):
            chart = self._record.chart(episode.channels)
            figures.draw_scores(axes, episode, chart, self._record.zone)
            axes.set_title(
                f"Episode {episode.episode}, at {round(episode.t_onset, 2):.10g} s", fontsize=10
            )
        yield from (picture(row, "Where each episode most likely began") for row in rows)
        rim = " A green rim is your onset zone." * bool(self._record.zone)
        seen = all(episode.onset_seen is not False for episode in shown)
        unseen = ", or more involved where the onset was not recorded" * (not seen)
        yield caption(f"Darker is more likely the onset zone{unseen}.{rim} {chart.caption}")

    def findings(self) -> Iterator[str]:
        if len(self.seizures) <= _MOST_TOLD:
            yield from (
                tag("div", *self._sentences(k), class_="finding") for k in range(len(self.seizures))
            )
        else:
            rows = (
                (
                    e.episode,
                    unbroken(self._record.trends.when(e.t_onset)),
                    f"{e.span[1] - e.t_onset:.1f} s"
                    + " or more" * (e.ended not in ("quiet", "marker")),
                    e.source,
                    found.place,
                )
                for e, found in zip(self.seizures, self._findings, strict=True)
            )
            paged = f"; the first {MOST_PAGES} have a page" * (len(self.seizures) > MOST_PAGES)
            head = "episode", "began at", "lasted", "source", "likeliest onset"
            yield table(f"{len(self.seizures)} episodes{paged}", head, rows)
        yield from self._maps()
        yield caption(CAUTION)

    def pages(self, title: str = "") -> Iterator[str]:
        for k, episode in enumerate(self.seizures[:MOST_PAGES]):
            labels = dict(zip(episode.channels, short_names(episode.channels), strict=True))
            gains = [
                f"{labels[gain.channel]} {gain.parameter.replace('_', ' ')} ×{gain.factor:.2f}"
                + doubts(gain.prior, gain.misfit)
                for gain in episode.gains
            ]
            changed = f" Synaptic gains that changed: {listed(gains, _MOST_NAMED)}." * bool(gains)
            drives = {
                name: f"{labels[name]} {drive:.5f} ({control:.5f})"
                for name, drive, control in zip(
                    episode.channels, episode.drive, episode.drive_reversed, strict=False
                )
                if drive is not None and control is not None
            }
            if first := [drives[name] for name in episode.ranking() if name in drives][
                :_MOST_NAMED
            ]:
                changed += f" Drive of the likeliest (and in reversed time): {listed(first)}."
            sheets = figures.episode_sheets(self._record, episode)
            yield tag(
                "section",
                tag("h2", title or f"Episode {episode.episode}"),
                *self._sentences(k),
                *(picture(row, subject) for subject, rows in sheets.items() for row in rows),
                caption("Orange arrows are direct links that stand through a stage." + changed),
                class_="episode",
            )
