import re

import numpy as np
import pytest

import dcmstream
from dcmstream import plot
from dcmstream._core.events import EPOCHS
from dcmstream._core.messages.base import MarkerMessage
from dcmstream._figures import new_figure
from dcmstream._figures.networks import draw_ranking
from dcmstream._io.files import open_recording
from dcmstream._io.recording import read_events
from dcmstream._stream.analysis import Analysis
from dcmstream._stream.jobs import Job
from dcmstream._stream.refit import pair_spectra
from dcmstream_services.arguments import build_parser
from dcmstream_services.commands.export import export
from dcmstream_services.commands.report import report
from tests.dashboard import made


def sections(run, *flags):
    """Write a report, and return the text under each heading."""
    page = run.with_suffix(".html")
    report(build_parser().parse_args(["report", str(run), "--html", str(page), *flags]))
    parts = re.findall(r"<h2>(.*?)</h2>(.*?)</section>", page.read_text("utf-8"))
    return {title: " ".join(re.sub("<.*?>", " ", body).split()) for title, body in parts}


def test_a_report_has_quality_settings_and_each_epoch(tmp_path):
    config = dcmstream.load_config(evidence={"epochs": {"own": [0, 4]}, "baseline": [0, 4]})
    run = made.store(tmp_path / "a.run", made.seizure(), config)
    epochs = "--epoch", "before=0:4", "--epoch", "during=8:14", "--epoch", "after=20:30"
    text = sections(run, *epochs, "--group", "focus=A1", "--group", "rest=B1")
    assert "own" not in text
    assert text["baseline"].startswith("From 0 to 4 s. Windows: 2, from 0 s")
    assert "had an arrow none" in text["before"]
    assert re.search(r"above 0.95\).*A1 → B1 0.99\d in 3 of 3 windows", text["during"])
    assert re.search(r"how sure B1 A1 → 0\.\d\d", text["during"])
    assert "had an arrow none" in text["whole run"]  # since the link is there for only part of it
    assert text["after"] == "It holds no whole result."
    for fact in ("Dropped windows 1", "A10 flat 1", "EKG ECG", "6 s (01:46:46) gap: stream lost"):
        assert fact in text["Data quality"]
    assert "evidence.baseline [0.0, 4.0]" in text["Settings"]


@pytest.mark.parametrize(
    ("results", "expected"),
    [
        ([made.sparse(0), made.sparse(2)], "in 2 of 2 windows"),
        (
            [made.network(0)],
            "persistence (probability above 0.95) link probability had an arrow A1",
        ),
        ([made.evoked(0)], "(1/s) 41 (35 to 48) 0.990"),
        ([], "It holds no whole result."),
    ],
)
def test_other_engines_and_empty_runs_are_reported(tmp_path, results, expected):
    assert (
        expected in sections(made.store(tmp_path / "a.run", [made.status(), *results]))["whole run"]
    )


def test_a_long_report_dates_its_times_and_keeps_a_seizure_among_the_stimuli(tmp_path):
    tones = [MarkerMessage(time=t, duration=0, label="tone") for t in range(100)]
    seizure = MarkerMessage(time=90_000, duration=0, label="seizure")
    batch = made.window(0, clock=1e9), *tones, seizure, made.window(90_000, clock=1e9 + 90_000)
    text = sections(made.store(tmp_path / "a.run", [made.status(), *batch]))["Data quality"]
    assert " of 101)" in text
    assert "90000 s (2001-09-10 02:46:40) seizure" in text


def test_a_ranking_by_rise_prints_the_rise():
    axes = new_figure(4, 3).add_subplot()
    during = made.window(2, links=[("A1", "B1"), ("A1", "A2"), ("A1", "A10")])
    draw_ranking(axes, during.network(), made.window(0).network())
    assert axes.texts[0].get_text() == "+0.20000"


def test_figures_of_mne_epochs_do_not_claim_the_time_of_the_recording():
    axes = plot.drive([made.window(0, stream=EPOCHS)]).axes[0]
    assert axes.get_xlabel() == "Seconds, with the epochs laid end to end"


def test_the_few_links_of_a_large_matrix_are_ringed():
    names = [f"A{k}" for k in range(76)]
    rings = plot.matrix(made.network(0, [("A3", "A50")], channels=names)).axes[0].lines[0]
    assert (rings.get_marker(), rings.get_xydata().tolist()) == ("o", [[3, 50]])


def test_a_rare_marker_is_labelled_among_common_ones():
    notes = [
        MarkerMessage(time=t, duration=0, label="seizure" if t == 501 else "tone")
        for t in range(1000)
    ]
    axes = plot.drive([made.window(0), *notes, made.window(998)]).axes[0]
    assert "▾seizure" in [text.get_text() for text in axes.texts]


def test_annotations_hold_no_link_of_a_poor_fit(tmp_path):
    run = made.store(tmp_path / "a.run", [made.window(0), made.window(2, misfit=4.0)])
    export(build_parser().parse_args(["export", str(run), "--annotations", f"{tmp_path}/a.txt"]))
    assert (tmp_path / "a.txt").read_text().count("A1 -> B1") == 1


def test_a_report_overwrites_nothing_and_leaves_nothing_when_it_fails(tmp_path):
    run, page = made.store(tmp_path / "a.run", made.seizure()), tmp_path / "a.html"
    with pytest.raises(dcmstream.InputError, match="no channel 'Z9'"):
        sections(run, "--group", "x=Z9")
    assert not page.exists()
    page.write_text("mine")
    with pytest.raises(dcmstream.InputError, match="exists already"):
        sections(run)
    assert page.read_text() == "mine"


def test_figures_show_the_results_of_their_span(tmp_path):
    with dcmstream.open_run(made.store(tmp_path / "a.run", made.seizure())) as run:
        assert not plot.network(run, stop=4).axes[0].patches
        axes = plot.network(run, start=8).axes[0]
        places = {text.get_text(): text.get_position() for text in axes.texts}
        ends = axes.patches[0].get_path().vertices[0], axes.patches[0].get_path().vertices[-2]
        nearest = [min(places, key=lambda n: np.linalg.norm(end - places[n])) for end in ends]
        assert nearest == ["A1", "B1"]
        seizure = dcmstream.summarise(run, epochs={"during": (8, 14)}).epochs["during"]
        ((*_, standing),) = seizure.standing_links()
        assert plot.matrix(run, start=8).axes[0].images[0].get_array()[3, 0] == standing
        assert "cannot show persistence" in plot.network(run, start=12).axes[0].get_title()
        axes = plot.ranking(run).axes[0]
        assert axes.get_yticklabels()[0].get_text() == "A1"
        assert axes.patches[0].get_width() == pytest.approx(0.06)
        drive = plot.drive(run).axes[0].images[0].get_array().filled(np.nan)
        np.testing.assert_allclose(drive[0, [100, 500, 1000]], [0, np.nan, 0.1])
        excitation, _, surprise = plot.parameters(run, "A1", start=8).axes
        np.testing.assert_allclose(excitation.lines[0].get_ydata()[-2:], [3.3, 3.36], rtol=1e-6)
        assert surprise.lines[0].get_ydata()[-1] == 12
        with pytest.raises(dcmstream.InputError, match="no such result"):
            plot.drive(run, start=50)
    assert plot.matrix(made.window(0)).axes[0].images[0].get_array()[3, 0] > 0.99
    with pytest.raises(dcmstream.InputError, match="No channel has a drive"):
        plot.ranking(made.evoked(0))


def test_a_real_fit_is_explained_by_the_spectra_of_its_verdict(recording, tmp_path):
    config = dcmstream.Config(channels=["A1", "A2"])
    analysis = Analysis(config, "bed3")
    items = analysis.cut(read_events(open_recording(recording, []), 0, 2))
    signal, result = analysis.fit(next(job for job in items if isinstance(job, Job)), map)
    spectra = pair_spectra(config, signal, 0, 1)
    none, a_to_b = np.nanmean(abs(spectra.fitted[:2, 2:] - spectra.measured[2:]), axis=2)
    assert (a_to_b < none).all()
    assert np.isnan(spectra.fitted[:, :2]).all()  # each channel's own power is left free
    with dcmstream.open_run(made.store(tmp_path / "a.run", [signal, result], config)) as run:
        figure = plot.pair(run, "A2", "A1", 1.0)
    assert figure.legends[0].get_texts()[0].get_text() == "fitted: A1 → A2"
    figure.savefig(tmp_path / "pair.png")


def test_a_report_opens_with_when_and_where_and_has_a_page_for_each_seizure(tmp_path):
    twin = made.episode(onset=7.0, number=2, source="user")
    run = made.store(tmp_path / "a.run", [*made.ictal(seconds=16), twin])
    text = sections(run, "--onset-zone", "A1")
    assert list(text)[:3] == ["Findings", "Episode 2", "Data quality"]
    for fact in (
        "Episode 2 starts at 7 s (01:46:47)",
        "marked “button” at 9 s",
        "The likeliest onset is at A1, followed by B1.",
        "Your onset zone (1 of 4 channels) holds the likeliest.",
        "Episode 1 (detector, from 8 s) overlaps it.",
        "bad at times: A10",
    ):
        assert fact in text["Findings"]
    assert "(and in reversed time): A1 1.00000 (0.25000), B1" in text["Episode 2"]


def test_the_figures_of_an_episode_show_its_signals_in_order_of_recruitment():
    results = list(made.ictal(seconds=16))
    traces = plot.episode(results).axes[0]
    assert [text.get_text() for text in traces.get_yticklabels()] == ["A1", "B1", "A2", "A10"]
    assert traces.lines[0].get_xydata().tolist() == [[9.5, 1], [8, 0]]
    times, heights = plot.eeg(results, 8, 10, spacing=40).axes[0].collections[0].get_segments()[0].T
    assert (times[0], heights[0]) == pytest.approx((8, -1), abs=0.03)  # the y axis points down
    assert len(plot.anatomy(results, start=8, stop=14).axes[0].patches) == 1
    with pytest.raises(dcmstream.InputError, match=r"no episode 3\. Choose from 1"):
        plot.episode(results, 3)
    with pytest.raises(dcmstream.InputError, match="Choose from electrodes, ring"):
        plot.anatomy(results, layout="head")
    with pytest.raises(dcmstream.InputError, match="no signals from 50 to 60 s"):
        plot.eeg(results, 50)


def test_a_tracked_run_has_its_path_through_the_gains(tmp_path):
    windows = [made.window(t) for t in (0, 2)]
    for window in windows:
        fits = window.populations
        fits.parameters = [*made.PARAMETERS, "fast_inhibition"]
        fits.value, fits.log_sd = (
            [[*row, row[-1]] for row in x] for x in (fits.value, fits.log_sd)
        )
    run = made.store(tmp_path / "a.run", windows, dcmstream.load_config(track=True))
    assert "Paths through the synaptic gains" in sections(run)
