"""Everything that reads results, on those of the engine `network`."""

import contextlib
import csv
import re

import mne
import numpy as np
import pytest

import dcmstream
from dcmstream import InputError, plot
from dcmstream._registry import METHODS
from dcmstream_services.arguments import build_parser
from dcmstream_services.commands.changes import changes
from dcmstream_services.commands.export import export
from tests.dashboard import made
from tests.dashboard.test_report import sections
from tests.support import cli, driven_raw


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    driven_raw(16).save(folder / "bed_raw.fif", verbose="error")
    flags = "--engine", "network", "--span", 6, "--onset", 8, "--workers", 1
    done = cli("replay", folder / "bed_raw.fif", *flags, "--out", folder / "bed.run")
    return folder / "bed.run", done.stdout


@pytest.fixture(scope="module")
def results(replayed):
    return dcmstream.read_results(replayed[0])


def parsed(*arguments):
    return build_parser().parse_args(map(str, arguments))


def test_the_summary_has_one_list_of_links_and_drive_beside_its_control(replayed, results):
    text = " ".join(replayed[1].split())
    drive, control = np.mean([(each.drive[0], each.drive_reversed[0]) for each in results], axis=0)
    assert f"channel drive reversed A1 {drive:.5f} {control:.5f}" in text
    assert "Standing links (probability above 0.95): 1 link" in text
    assert re.search(r"A1 -> A2 0\.999 in \d of 8 windows", text)
    assert "Baseline, 0 to 8 s: 1 standing link (p > 0.95): A1 -> A2" in text
    assert "Gains" not in text


def test_evidence_and_episodes_carry_the_control(replayed, results):
    controls = np.array([each.drive_reversed for each in results])
    with dcmstream.open_run(replayed[0]) as run:
        *_, last = run.messages("evidence")
        np.testing.assert_equal(run.arrays().drive_reversed, controls)
    np.testing.assert_allclose(last.drive_reversed, controls[-3:].mean(axis=0), atol=1e-6)
    (episode,) = results.episodes
    baseline = episode.stages[0]
    np.testing.assert_allclose(baseline.drive_reversed, controls[:4].mean(axis=0), atol=1e-6)
    weighted = np.average(controls[4:], axis=0, weights=np.exp(-np.arange(4) / 5))
    np.testing.assert_allclose(episode.drive_reversed, weighted, atol=1e-6)
    assert (baseline.n_standing, baseline.pairwise, episode.gains) == (1, [], [])


def test_a_stage_counts_only_what_stands():
    (stage,) = made.episode().stages
    assert (stage.standing(), stage.describe()) == ([(2, 1)], "1 standing link (p > 0.95)")
    stage.n_standing = 200
    assert stage.describe().startswith("200 standing links")
    text = str(dcmstream.summarise([made.episode()]))
    assert "A1 -> B1" in text
    assert "A2 -> B1" not in text  # listed at 0.6
    assert "A1 -> A2" not in text  # from an earlier release's `pairwise`


def test_tables_arrays_and_figures(results):
    assert repr(results).startswith("<Results | 8 windows")
    arrays = results.to_xarray()
    assert arrays.arrow.sel(source="A1", target="A2").any()
    control = results.to_data_frame("channels").drive_reversed
    np.testing.assert_equal(arrays.drive_reversed.values.ravel(), control.values)
    assert len(results.to_data_frame()) == len(results.to_data_frame("links")) / 2 == 8 * 6
    assert plot.network(results).axes[0].get_title() == "1 standing link with p > 0.95"
    assert plot.ranking(results).axes[0].texts[0].get_text().endswith(")")


def test_exports_and_the_report(replayed, tmp_path):
    table, notes, lines, events = (tmp_path / f"a.{end}" for end in ("csv", "txt", "jsonl", "tsv"))
    targets = "--csv", table, "--annotations", notes, "--jsonl", lines, "--events", events
    export(parsed("export", replayed[0], *targets))
    first = next(csv.DictReader(table.read_text().splitlines()))
    assert (first["a"], first["b"], first["verdict"], first["misfit"]) == ("A1", "A2", "a_to_b", "")
    assert "A1 -> A2" in mne.read_annotations(notes).description
    assert f"{dcmstream.summarise(lines)}\n" == replayed[1]
    assert "8.00\t8.00\tsz" in events.read_text()
    text = sections(replayed[0])
    assert "A1 → A2 0.999" in text["whole run"]
    assert "spectral.fmax" in text["Settings"]
    assert not re.search("wendling|spectral.fmin|Synaptic", str(text))


def test_what_needs_pair_fits_is_refused(replayed, results):
    for attempt in (
        lambda: changes(parsed("changes", replayed[0], "--before", "0:8", "--after", "8:16")),
        lambda: dcmstream.find_changes(results, {"late": 4 * [0] + 4 * [1]}),
        lambda: plot.pair(results, "A1", "A2", 1.0),
        lambda: plot.parameters(results, "A1"),
        lambda: plot.path(results, "A1"),
    ):
        with pytest.raises(InputError, match="'ldcm'"):
            attempt()


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"model": "cmc"}, "'model'"),
        ({"constants": {"gain": 2}}, "'constants'"),
        ({"spectral": {"fmin": 4}}, "'spectral.fmin'"),
        ({"sparse": {"max_delay": 0.02}}, "'sparse'"),
        ({"evidence": {"return_cost": 1}}, "'evidence.return_cost'"),
        ({"track": True}, "Tracking"),
        ({"pairs": [["A1", "A2"]]}, "no pairs"),
    ],
)
def test_a_setting_that_it_does_not_use_is_refused(settings, named):
    with pytest.raises(InputError, match=named):
        dcmstream.analyse(driven_raw(2), engine="network", **settings)


def test_an_interrupted_analysis_is_taken_up_again(replayed, results, tmp_path):
    source = replayed[0].with_name("bed_raw.fif")
    settings = {"engine": "network", "workers": 1, "out": tmp_path / "a.run"}
    with contextlib.closing(dcmstream.iter_results(source, **settings)) as first:
        begun = next(first)
    resumed = dcmstream.analyse(source, **settings)
    assert resumed[0].wall_time == begun.wall_time
    assert [each.links for each in resumed] == [each.links for each in results]


def test_every_spectral_setting_but_fmax_is_refused():
    names = {f"spectral.{name}" for name in dcmstream.Config().spectral.__struct_fields__}
    assert names - set(METHODS["network"].unused) == {"spectral.fmax"}
    (result,) = dcmstream.analyse(driven_raw(2), engine="network", spectral={"fmax": 45})
    assert result.band[1] == 45
