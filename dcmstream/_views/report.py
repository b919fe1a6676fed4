"""A stored run as one self-contained, printable page."""

import itertools
import json
import math
from collections.abc import Iterator, Sequence

import matplotlib as mpl
import msgspec
import numpy as np

from dcmstream._core.electrodes import share_a_contact, short_names
from dcmstream._core.messages.base import Message
from dcmstream._core.messages.episode import distinct_seizures
from dcmstream._core.names import require_channel
from dcmstream._core.network import least_drive
from dcmstream._core.reviews import artefact_spans, reviewed_epochs
from dcmstream._core.settings.evidence import Evidence
from dcmstream._core.times import after
from dcmstream._figures import episodes, networks, new_figure, regimes, timelines
from dcmstream._figures.anatomy import chart_rows
from dcmstream._inference.accumulation import Accumulated
from dcmstream._io.store.reader import Run
from dcmstream._methods.csd.message import CsdResult
from dcmstream._methods.erp.message import ErpResult
from dcmstream._registry import METHODS
from dcmstream._registry.codec import FITTED
from dcmstream._results.sampling import DriveIndex, summarise_run
from dcmstream._results.summary import WHOLE, group_table
from dcmstream._results.tracks import Tracks, Trajectory
from dcmstream._review.findings import listed
from dcmstream._review.patient import summarise_patient
from dcmstream._review.record import Record
from dcmstream._views.markup import (
    HALF,
    STYLE,
    WARNING,
    Markup,
    caption,
    columns,
    document,
    listing,
    picture,
    section,
    table,
    tag,
)
from dcmstream._views.quality import Quality, quality_section
from dcmstream._views.report_episodes import EpisodeReport
from dcmstream._views.report_fits import evoked_section, spectra_section
from dcmstream._views.report_patient import patient_findings, patient_sections, review_log

_MOST_TRACKED = 3
_MOST_ROWS = 80  # of drive on one sheet
_SOME_DRIVE = 0.1  # of one clear link's; below this a channel is not called a driver
_MOST_PATHS, _PATH_STEPS, _PATH_BEFORE = 4, 200, 20.0  # the last in s before an onset
_MOST_COLUMNS = 7  # of a group's table, which is cut into blocks that fit a printed page
_ASIDE = ("access", "runtime", "store", "workers", "publish", "cluster", "metrics")
_VERDICTS = {"none": "no link", "a_to_b": "→", "b_to_a": "←", "both": "↔"}


def _evidence_of(run: Run, asked: Evidence) -> Evidence:
    own = run.config.evidence
    epochs = reviewed_epochs(run.reviews())
    baseline = epochs.pop("baseline", own.baseline)
    return msgspec.structs.replace(
        own,
        epochs=asked.epochs or own.epochs | epochs,
        baseline=asked.baseline or baseline,
        groups=asked.groups or own.groups,
    )


class Report:
    """What is not `asked` for comes from the run's reviews, or else from its settings."""

    def __init__(
        self, run: Run, asked: Evidence, zone: str | None = None, exact: bool = False
    ) -> None:
        self._run = run
        self._evidence = evidence = _evidence_of(run, asked)
        self._patient = summarise_patient(run, onset_zone=zone, exact=exact)
        self._trends = self._patient.runs[0].trends
        self._examined = self._patient.runs[0].examined
        self._episodes = self._patient.runs[0].episodes
        self._tracks = Tracks()
        self._quality = Quality()
        self._spans = {**evidence.epochs, WHOLE: (-np.inf, np.inf)}
        self._evoked: dict[str, ErpResult] = {}  # the last of each epoch
        self._spectral: CsdResult | None = None  # the last
        self._summary = summarise_run(run, evidence, exact, self._take)
        if channels := list(self._trends.drive.columns):
            for name in itertools.chain(*evidence.groups.values()):
                require_channel(name, channels)
        names = self._patient.contacts.channels
        self._labels = dict(zip(names, short_names(names), strict=True))
        self._record = Record(run.messages, self._trends, self._quality.status, self._patient.zone)
        self._when = self._trends.when

    def _label(self, channel: str) -> str:
        return self._labels.get(channel, channel)

    def _take(self, message: Message) -> None:
        self._tracks.add(message)
        self._quality.add(message)
        if isinstance(message, CsdResult):
            self._spectral = message
        if isinstance(message, ErpResult):
            self._keep(message)

    def _keep(self, fit: ErpResult) -> None:
        for name, (start, stop) in self._spans.items():
            if not (after(start, fit.t_start) or after(fit.t_end, stop)):
                self._evoked[name] = fit

    def _heading(self) -> Iterator[str]:
        trends = self._trends
        status = self._quality.status
        config = self._run.config
        yield tag("h1", f"Directed connectivity of {self._run.stream or 'an empty run'}")
        yield tag("p", WARNING, class_="warning")
        if status and trends.t_start < trends.t_end:
            yield tag(
                "p",
                f"{len(status.channels)} channels in the montage {config.montage}, analysed with "
                f"{config.engine} from {self._when(trends.t_start, dated=True)} "
                f"to {self._when(trends.t_end)}.",
            )
        if basis := self._summary.basis():
            yield tag(
                "p",
                f"The run is long, so its network, bad channels and artefacts are from {basis}. "
                "Every episode, gap and dropped window is counted.",
            )
        if spans := artefact_spans(self._patient.runs[0].reviews):
            named = listed([f"{start:.10g} to {stop:.10g} s" for start, stop in spans])
            yield tag(
                "p", f"Marked as artefact, and left out of networks and spike rates: {named}."
            )
        if not self._run.finished:
            ended = status and status.state in ("stopped", "failed") and status.state
            how = f"Its last state is '{ended}'" if ended else "It was cut short, or is still going"
            yield tag("p", f"The run did not reach the end of its source. {how}.")

    def _overall(self) -> Iterator[str]:
        if fit := self._evoked.get(WHOLE):
            yield f"The fit to all trials: {fit.describe()}."
        if self._spectral:
            yield f"The last fit to cross-spectra: {self._spectral.describe()}."
        if whole := self._summary.epochs.get(WHOLE):
            least = _SOME_DRIVE * least_drive(len(whole.channels))
            ranks = self._summary.ranking()[:_MOST_TRACKED]
            if leaders := [self._label(rank.channel) for rank in ranks if rank.drive >= least]:
                yield f"Over the whole run the most drive came from {listed(leaders)}."
            network = whole.network
            ends = [row[:2] for row in network.rows()]
            links = [f"{self._label(a)} → {self._label(b)}" for a, b in ends]
            yield f"{network.heading()}, over the whole run: {listed(links) or 'none'}."
            if n := sum(share_a_contact(a, b) for a, b in ends):
                yield f"Doubt the {n} between bipolar channels that share a contact."
        quality = self._quality
        troubles = [
            f"{name.lower()}: {n}"
            for name in ("Dropped windows", "Gaps")
            if (n := quality.counts[name])
        ]
        if bad := list(
            dict.fromkeys(self._label(name) for (name, _), _ in quality.faults.most_common())
        ):
            troubles.append(f"channels that were bad at times: {listed(bad)}")
        if troubles:
            yield f"Data quality: {'; '.join(troubles)}."

    def _has_history(self) -> bool:
        """Whether there is more to say of the patient than one episode's own page does."""
        spikes = self._patient.runs[0].interictal.examined.any()
        return bool(spikes or len(self._patient.seizures) > 1)

    def _findings(self, seizures: EpisodeReport) -> Markup:
        overall = tag("p", " ".join(self._overall()))
        examined = tag("p", self._examined.describe())
        several = len(self._patient.seizures) > 1
        told = (
            None if several else ("Separate evidence", "Network against power", "Between seizures")
        )
        together = tuple(patient_findings(self._patient, told)) if self._has_history() else ()
        if seizures.seizures:
            each = tuple(seizures.findings())
            found = *(together + each if several else each + together), examined, overall
            return tag("section", tag("h2", "Findings"), *found, class_="first")
        sought = "episodes" in self._run._meta["config"] and self._run.config.episodes.detect
        none = "No episode was detected." if sought else "No episodes were sought."
        if sought and self._examined.known and not self._examined.spans():
            none = "No time could be examined for episodes."
        if self._episodes:
            none = "A review has ruled out every episode."
        said = () if self._evoked else (tag("p", tag("b", none)), examined if sought else "")
        return section("Findings", *said, *together, overall)

    def _data_quality(self) -> Markup:
        rejected = [("Trials rejected", fit.n_rejected)] if (fit := self._evoked.get(WHOLE)) else []
        sampled = bool(self._summary.basis())
        return quality_section(
            self._quality, self._trends, self._examined, rejected, sampled, self._label
        )

    def _over_time(self) -> Iterator[str]:
        trends = self._trends
        evidence = self._evidence
        if not len(trends.drive):
            return
        span = trends.t_start, trends.t_end
        epochs = {
            **evidence.epochs,
            **({"baseline": evidence.baseline} if evidence.baseline else {}),
        }
        n_channels = len(trends.drive.columns)
        each = math.ceil(n_channels / math.ceil(n_channels / _MOST_ROWS))
        marks = epochs, self._episodes, self._record.zone
        figures = (
            timelines.drive_figure(trends, span, *marks, part=slice(first, first + each))
            for first in range(0, n_channels, each)
        )
        yield section(
            "Drive over time",
            *(picture(figure, "Each channel's drive over time") for figure in figures),
            caption(
                "Drive is the mean expected strength of a channel's outgoing links. "
                "Grey: no result. Hatched, or a black bar at the foot: a gap, or dropped windows."
                + " Over a long run, it shows an even sample of the windows."
                * DriveIndex(self._run).is_sampled()
            ),
        )

    def _parameters(self) -> Iterator[str]:
        if not self._tracks.parameters:
            return
        trends = self._trends
        if self._spectral:
            leaders = self._spectral.channels[:_MOST_TRACKED]
        else:
            whole = self._summary.epochs[WHOLE]
            leaders = [whole.channels[k] for k in np.argsort(-whole.drive)[:_MOST_TRACKED]]
        span = trends.t_start, trends.t_end
        figure = timelines.parameters_figure(trends, self._tracks, leaders, span)
        yield section(
            "Synaptic parameters" + " of the strongest drivers" * (not self._spectral),
            picture(figure, "Synaptic parameters over time"),
            caption(
                "Bands are 90% credible intervals. Grey estimates are mostly the prior, or come "
                "from a mass whose signals do not resemble the recording."
            ),
        )

    def _path(self, channel: str, start: float, stop: float) -> Trajectory | None:
        tracks = self._tracks
        if self._summary.basis() and distinct_seizures(self._episodes):  # too brief for the sample
            tracks = Tracks()
            for result in itertools.islice(self._run.messages(FITTED, start, stop), _PATH_STEPS):
                tracks.add(result)
        return tracks.of(channel, start, stop, _PATH_STEPS)

    def _paths(self) -> Iterator[str]:
        """Through each episode for its likeliest onset, or else through the run for the drivers."""
        if not (self._run.config.track and self._tracks.parameters):
            return
        wanted = {
            f"{self._label(name)}, episode {each.episode}": (
                name,
                each.t_onset - _PATH_BEFORE,
                each.span[1],
            )
            for each in distinct_seizures(self._episodes)[:_MOST_PATHS]
            for name in [n for n in each.ranking() if n in self._trends.drive.columns][:1]
        } or {
            self._label(rank.channel): (rank.channel, self._trends.t_start, self._trends.t_end)
            for rank in self._summary.ranking()[:_MOST_TRACKED]
        }
        found = {label: self._path(*what) for label, what in wanted.items()}
        if paths := {label: t for label, t in found.items() if t and regimes.can_draw(t)}:
            yield section(
                "Paths through the synaptic gains",
                picture(regimes.path_figure(paths), "Paths through the gains"),
                caption(
                    "The background is the kind of activity that the model makes at those gains. "
                    f"An episode's path starts {_PATH_BEFORE:g} s before its onset."
                ),
            )

    def _groups(self, epoch: str) -> Iterator[str]:
        for first, second in itertools.combinations(self._evidence.groups, 2):
            grid = group_table(self._summary.between(first, second, epoch), _VERDICTS)
            for k in range(1, len(grid[0]), _MOST_COLUMNS):
                head, *rows = ([row[0], *row[k : k + _MOST_COLUMNS]] for row in grid)
                yield table(
                    f"{first} (rows) → {second} (columns): commonest hypothesis, and how sure",
                    head,
                    rows,
                )

    def _epochs(self, top: float) -> Iterator[str]:
        if baseline := self._evidence.baseline:
            yield self._epoch("baseline", baseline, self._summary.baseline, top)
        for name, span in self._spans.items():
            if fit := self._evoked.get(name):
                yield evoked_section(name, fit, self._when(fit.t_end))
            elif total := self._summary.epochs.get(name):
                yield self._epoch(name, span, total, top, *self._groups(name))
            else:
                yield self._epoch(name, span, None, top)

    def _epoch(
        self, name: str, span: Sequence[float], total: Accumulated | None, top: float, *more: str
    ) -> Markup:
        base = self._summary.baseline
        if total is None:
            return section(name, tag("p", "It holds no whole result."))
        network = total.network
        baseline = base.network if base else None
        chart = self._record.chart(network.channels)
        zone = self._record.zone
        graphs, (left, right) = chart_rows(chart, 2, least=3.7)
        ranks = new_figure(HALF, 1 + 0.16 * min(len(network.channels), 12))
        episodes.draw_anatomy(left, network, chart, top, zone)
        networks.draw_matrix(right, network)
        networks.draw_ranking(ranks.add_subplot(), network, baseline, top, zone)
        links = [(f"{self._label(a)} → {self._label(b)}", *rest) for a, b, *rest in network.rows()]
        head = "link", "probability", "had an arrow"
        asked = f"From {span[0]:.10g} to {span[1]:.10g} s. " * (name != WHOLE)
        counted = (
            f"{total.n_counted}, from {self._when(total.t_start)} to {self._when(total.t_end)}"
        )
        if basis := self._summary.basis(None if total is base else name):
            counted += f", from {basis}"
        empty = (
            " The baseline holds no whole result." if self._evidence.baseline and not base else ""
        )
        return section(
            name,
            caption(f"{asked}Windows: {counted}.{empty} " + chart.caption),
            *(picture(row, "The network and its matrix") for row in graphs),
            columns(
                picture(ranks, "The ranking of drivers"),
                listing(network.heading(), head, links or [("none", "", "")]),
            ),
            *more,
        )

    def _settings(self) -> Markup:
        """Leave out what did not bear on the numbers."""
        config = msgspec.structs.replace(self._run.config, evidence=self._evidence)
        own = METHODS[config.engine].sections
        unused = [name for each in METHODS.values() for name in each.sections if name not in own]
        unused += [*METHODS[config.engine].unused, *["tracking"] * (not config.track)]
        rows = [
            (f"{name}.{key}".rstrip("."), json.dumps(value, ensure_ascii=False))
            for name, entry in msgspec.to_builtins(config).items()
            if name not in (*unused, *_ASIDE)
            for key, value in (entry if isinstance(entry, dict) else {"": entry}).items()
            if value not in (None, [], {}) and f"{name}.{key}" not in unused
        ]
        half = -(-len(rows) // 2)
        versions = ", ".join(f"{name} {number}" for name, number in self._run.versions.items())
        tables = tag(
            "div", table("", (), rows[:half]), table("", (), rows[half:]), class_="columns settings"
        )
        return section("Settings", tables, caption(f"Analysed with {versions}."))

    @mpl.rc_context(STYLE)
    def page(self) -> str:
        totals = filter(None, (*self._summary.epochs.values(), self._summary.baseline))
        drives = (total.drive for total in totals)
        top = float(np.nanmax([0.0, *itertools.chain(*drives)]))  # one scale for all epochs
        seizures = EpisodeReport(self._record, self._episodes)
        fit = self._spectral
        return document(
            self._run.stream,
            *self._heading(),
            self._findings(seizures),
            *(patient_sections(self._patient) if self._has_history() else ()),
            tag("div", *seizures.pages(), class_="new-sheet" * bool(seizures.seizures)),
            review_log(self._patient),
            self._data_quality(),
            *self._over_time(),
            *([spectra_section(fit, self._when(fit.t_end))] if fit else self._epochs(top)),
            *self._parameters(),
            *self._paths(),
            self._settings(),
        )
