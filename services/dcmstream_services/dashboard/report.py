"""A stored run as one self-contained, printable page."""

import collections
import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
import numpy as np

from dcmstream._conditioning.channels import require_channel
from dcmstream._config import Evidence
from dcmstream._engines.erp.figures import draw_fit
from dcmstream._plots.figures import LEAST_DRIVE, networks, new_figure, timelines
from dcmstream._plots.network import Fitted, Tally, network_of
from dcmstream._plots.trends import Tracks, Trends
from dcmstream._results.erp_message import ErpResult
from dcmstream._results.evidence import STRONG
from dcmstream._results.summary import WHOLE, Summariser, Summary
from dcmstream._store.reader import Run
from dcmstream_services.dashboard.markup import Markup, picture, table, tag
from dcmstream_services.dashboard.quality import Quality

_TYPES = ("window", "sparse", "erp", "dropped", "gap", "marker", "status")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_LISTED, _MOST_LINKS, _MOST_TRACKED = 25, 12, 3
_ENGINE_TABLES = {"spectral": ("ldcm", "dcm", "ddcm"), "erp": ("erp",), "sparse": ("sparse",)}
_ASIDE = ("fmri", "access", "runtime", "store", "workers", "publish", "cluster", "metrics")
_VERDICTS = {"none": "no link", "a_to_b": "→", "b_to_a": "←", "both": "↔"}


def _listing(caption: str, head: Sequence[str], rows: Sequence[Sequence[object]]) -> Markup:
    cut = f" (the first {_MOST_LISTED} of {len(rows)})" if len(rows) > _MOST_LISTED else ""
    return table(caption + cut, head, rows[:_MOST_LISTED])


def _section(title: str, *parts: str) -> Markup:
    return tag("section", tag("h2", title), *parts)


def _columns(*parts: str) -> Markup:
    return tag("div", *parts, class_="columns")


def _caption(text: str) -> Markup:
    return tag("p", text, class_="caption")


class Report:
    """Reads a run once, in bounded memory."""

    def __init__(self, run: Run, evidence: Evidence) -> None:
        self._run, self._evidence = run, evidence
        self._trends, self._tracks, self._quality = Trends(), Tracks(), Quality()
        self._spans = {**evidence.epochs, WHOLE: (-np.inf, np.inf)}
        self._epochs = {name: Tally(*span) for name, span in self._spans.items()}
        self._baseline = Tally(*evidence.baseline) if evidence.baseline else None
        self._evoked: dict[str, ErpResult] = {}  # the last of each epoch
        summariser = Summariser(evidence) if len(evidence.groups) > 1 else None
        for message in run.messages(_TYPES):
            self._trends.add(message)
            self._tracks.add(message)
            self._quality.add(message)
            if summariser:
                summariser.add(message)
            if isinstance(message, Fitted):
                self._count(message)
        self._summary: Summary | None = summariser.summary() if summariser else None
        if channels := list(self._trends.drive.columns):
            for name in itertools.chain(*evidence.groups.values()):
                require_channel(name, channels)

    def _count(self, result: Fitted) -> None:
        if isinstance(result, ErpResult):
            for name, (start, stop) in self._spans.items():
                if start <= result.t_start and result.t_end <= stop:
                    self._evoked[name] = result
            return
        network = network_of(result)
        for tally in filter(None, (*self._epochs.values(), self._baseline)):
            tally.add(result.t_start, result.t_end, network)

    def _when(self, seconds: float) -> str:
        clock = self._trends.clock
        return f"{round(seconds, 2):.10g} s" + (f" ({clock.text(seconds)})" if clock else "")

    def _heading(self) -> Iterator[str]:
        trends, status, config = self._trends, self._quality.status, self._run.config
        yield tag("h1", f"Directed connectivity of {self._run.stream or 'an empty run'}")
        yield tag("p", "For research. This is not a medical device.", class_="warning")
        if status and trends.t_start < trends.t_end:
            date = f" on {trends.clock.text(trends.t_start, '%Y-%m-%d')}" if trends.clock else ""
            yield tag(
                "p",
                f"{len(status.channels)} channels in the montage {config.montage}, analysed with "
                f"{config.engine} from {self._when(trends.t_start)}{date} "
                f"to {self._when(trends.t_end)}.",
            )
        if not self._run.finished:
            ended = status and status.state in ("stopped", "failed") and status.state
            how = f"Its last state is '{ended}'" if ended else "It was cut short, or is still going"
            yield tag("p", f"The run did not reach the end of its source. {how}.")

    def _data_quality(self) -> Markup:
        quality, trends = self._quality, self._trends
        left_out = list(quality.status.left_out.items()) if quality.status else []
        faults = [(*fault, count) for fault, count in quality.faults.most_common()]
        holes = [
            (self._when(hole.t_start), self._when(hole.t_end), f"{hole.kind}: {hole.reason}")
            for hole in trends.holes
        ]
        markers = [(self._when(marker.time), marker.label) for marker in trends.markers]
        labels = collections.Counter(marker.label for marker in trends.markers).most_common()
        tables = (
            table("Counts", (), quality.counts.items()),
            _listing("Bad channels", ("channel", "fault", "windows"), faults),
            _listing("Left out", ("channel", "reason"), left_out),
            _listing("Missing results", ("from", "to", "reason"), holes),
            table("Markers", ("time", "label"), markers)
            if len(markers) <= _MOST_LISTED
            else _listing("Markers", ("label", "count"), labels),
        )
        return _section("Data quality", _columns(*tables))

    def _over_time(self) -> Iterator[str]:
        trends, evidence = self._trends, self._evidence
        if not len(trends.drive):
            return
        span = trends.t_start, trends.t_end
        epochs = {
            **evidence.epochs,
            **({"baseline": evidence.baseline} if evidence.baseline else {}),
        }
        yield _section(
            "Drive over time",
            picture(timelines.drive_figure(trends, span, epochs), "Each channel's drive over time"),
            _caption(
                "Drive is the mean expected strength of a channel's outgoing links. "
                "Grey: no result. Hatched: a gap, or dropped windows."
            ),
        )

    def _parameters(self) -> Iterator[str]:
        if not self._tracks.parameters:
            return
        whole, trends = self._epochs[WHOLE].network(), self._trends
        leaders = [whole.channels[k] for k in np.argsort(-whole.drive)[:_MOST_TRACKED]]
        span = trends.t_start, trends.t_end
        figure = timelines.parameters_figure(trends, self._tracks, leaders, span)
        yield _section(
            "Synaptic parameters of the strongest drivers",
            picture(figure, "Synaptic parameters over time"),
            _caption("Bands are 90% credible intervals."),
        )

    def _groups(self, epoch: str) -> Iterator[str]:
        if not (self._summary and epoch in self._summary.epochs):
            return
        for first, second in itertools.combinations(self._evidence.groups, 2):
            verdicts = self._summary.between(first, second, epoch)
            rows, columns = (list(dict.fromkeys(pair[k] for pair in verdicts)) for k in (0, 1))
            cells = {pair: f"{_VERDICTS[v]} {sure:.2f}" for pair, (v, sure) in verdicts.items()}
            yield table(
                f"{first} (rows) → {second} (columns): commonest hypothesis, and how sure",
                ("", *columns),
                ((a, *(cells.get((a, b), "") for b in columns)) for a in rows),
            )

    def _epoch(self, name: str, top: float) -> Markup:
        tally, base = self._epochs[name], self._baseline
        if fit := self._evoked.get(name):
            return self._evoked_epoch(name, fit)
        if not tally.n_windows:
            return _section(name, tag("p", "It holds no whole result."))
        network, baseline = tally.network(), base.network() if base and base.n_windows else None
        graphs, ranks = new_figure(10, 4.5), new_figure(5, 3)
        left, right = graphs.subplots(1, 2)
        networks.draw_graph(left, network, top)
        networks.draw_matrix(right, network)
        networks.draw_ranking(ranks.add_subplot(), network, baseline, top)
        links = [
            (f"{source} → {target}", f"{strong} of {tested}")
            for source, target, strong, tested in tally.commonest(_MOST_LINKS)
        ]
        title = f"Commonest links with a probability above {STRONG}"
        span = f"From {self._when(tally.t_start)} to {self._when(tally.t_end)}."
        empty = " The baseline holds no whole result." if base and not baseline else ""
        return _section(
            name,
            _caption(f"{span} Windows: {tally.n_windows}. Poor fits give no links.{empty}"),
            picture(graphs, "The network and its matrix"),
            _columns(
                picture(ranks, "The ranking of drivers"),
                table(title, ("link", "windows"), links or [("none", "")]),
            ),
            *self._groups(name),
        )

    def _evoked_epoch(self, name: str, fit: ErpResult) -> Markup:
        graph = new_figure(5, 4)
        networks.draw_graph(graph.add_subplot(), network_of(fit))
        estimates = (
            (
                p.name + (p.unit and f" ({p.unit})"),
                f"{p.value:.3g} ({p.low:.3g} to {p.high:.3g})",
                "" if p.probability is None else f"{p.probability:.3f}",
            )
            for p in fit.parameters
        )
        contrasts = (
            (c.name, f"{c.mean:.3g} ± {c.sd:.2g}", f"{c.probability:.3f}") for c in fit.contrasts
        )
        return _section(
            name,
            _caption(f"The fit to all trials up to {self._when(fit.t_end)}. {fit.describe()}."),
            picture(draw_fit(fit), "Measured and fitted responses"),
            _columns(
                picture(graph, "The network"),
                table("Contrasts", ("", "mean ± SD", "probability"), contrasts),
            ),
            table("Parameters", ("", "estimate (90% interval)", "probability"), estimates),
        )

    def _settings(self) -> Markup:
        """Leave out what did not bear on the numbers."""
        config = msgspec.structs.replace(self._run.config, evidence=self._evidence)
        unused = [name for name, users in _ENGINE_TABLES.items() if config.engine not in users]
        unused += ["tracking"] * (not config.track)
        rows = [
            (f"{name}.{key}".rstrip("."), json.dumps(value, ensure_ascii=False))
            for name, entry in msgspec.to_builtins(config).items()
            if name not in (*unused, *_ASIDE)
            for key, value in (entry if isinstance(entry, dict) else {"": entry}).items()
            if value not in (None, [], {})
        ]
        half = -(-len(rows) // 2)
        versions = ", ".join(f"{name} {number}" for name, number in self._run.versions.items())
        tables = _columns(table("", (), rows[:half]), table("", (), rows[half:]))
        return _section("Settings", tables, _caption(f"Analysed with {versions}."))

    def page(self) -> str:
        drives = (tally.network().drive for tally in self._epochs.values())
        top = float(np.nanmax([LEAST_DRIVE, *itertools.chain(*drives)]))  # one scale for all epochs
        head = tag(
            "head",
            tag("meta", charset="utf-8"),
            tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
            tag("title", f"{self._run.stream}: dcmstream report"),
            tag("style", Markup(Path(__file__).with_name("report.css").read_text("utf-8"))),
        )
        body = tag(
            "body",
            *self._heading(),
            self._data_quality(),
            *self._over_time(),
            *(self._epoch(name, top) for name in self._epochs),
            *self._parameters(),
            self._settings(),
        )
        return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"
