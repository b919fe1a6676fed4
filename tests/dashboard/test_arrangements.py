import tracemalloc

import numpy as np
import pytest

import dcmstream
from dcmstream._core.electrodes import arrange
from dcmstream._core.messages.base import Dropped
from dcmstream._inference import accumulation as evidence
from dcmstream._methods.pairs.message import pair_evidence
from dcmstream._results.series import Series
from dcmstream._results.tracks import Tracks
from dcmstream._results.trends import Trends
from tests.dashboard import made


def accumulate(results, *span):
    return evidence.accumulate([result.network() for result in results], *span)


def named_arrows(network):
    return [(network.channels[a], network.channels[b]) for a, b in network.arrows()]


def test_contacts_are_grouped_by_electrode_and_sorted_by_number():
    names = ["L'10", "N'7", "POL L'9", "Cz", "N'1-N'2", "L1"]
    order, electrodes = arrange(names)
    assert [names[k] for k in order] == ["POL L'9", "L'10", "N'1-N'2", "N'7", "Cz", "L1"]
    assert electrodes == [("L'", 2), ("N'", 2), ("", 1), ("L", 1)]


@pytest.mark.parametrize("links", [[("A1", "B1")], [("B1", "A1")], [("A1", "B1"), ("B1", "A1")]])
def test_arrows_point_from_source_to_target_in_any_order_of_channels(links):
    network = made.window(0, links=links).network()
    assert set(named_arrows(network)) == set(named_arrows(network.by_electrode())) == set(links)
    source, target = map(made.CHANNELS.index, links[0])
    assert network.probability[target, source] == pytest.approx(0.99 + 0.01 / 3)


def test_an_arrow_needs_one_way_and_both_together_above_95_percent():
    assert named_arrows(made.window(0, sure=0.93).network()) == [("A1", "B1")]  # 0.953
    assert named_arrows(made.window(0, sure=0.92).network()) == []  # 0.947


def test_other_engines_give_networks_and_an_assumed_link_is_not_a_found_one():
    assert named_arrows(made.sparse(0).network()) == [("A1", "B1")]
    evoked = made.evoked(0).network()
    assert named_arrows(evoked) == [("STG", "A1")]
    assert evoked.assumed.tolist() == [[False, False], [True, False]]


def test_a_span_counts_no_overlapping_windows():
    results = [
        made.window(t, links=[("A1", "B1")] * (t > 3), bad=["A2"] * (t == 5)) for t in range(14)
    ]
    total = accumulate(results, 1, 12)
    np.testing.assert_allclose(total.network.drive, [0, 0, 0.06, 0])
    assert total.commonest() == [("A1", "B1", 3, 5)]
    assert named_arrows(total.network) == []  # since it begins within the span
    assert named_arrows(accumulate(results, 5, 12).network) == [("A1", "B1")]


@pytest.mark.parametrize("fault", [{"misfit": 3.5}, {"converged": False}])
def test_a_poor_fit_gives_a_strong_link_nowhere(fault):
    results = [made.window(t, **fault) for t in (0, 2)]
    one = results[0].network()
    assert (one.arrows(), one.dashed()) == ([], [(2, 1)])
    assert not accumulate(results).network.arrows()
    assert "12 poor fits" in (text := str(dcmstream.summarise(results)))
    assert "->" not in text


def test_other_engines_give_no_arrow_unless_they_converged():
    for result in (made.sparse(0), made.evoked(0)):
        result.converged = False
        assert not result.network().arrows()


def test_one_window_of_a_channel_that_is_mostly_bad_gives_no_arrow_over_a_span():
    total = accumulate([made.window(t, bad=["B1"] * (t > 0)) for t in range(0, 20, 2)])
    assert (total.commonest(), total.network.arrows()) == ([("A1", "B1", 1, 1)], [])


def test_a_span_has_an_arrow_if_and_only_if_the_link_stands():
    weak = [made.network(t, sure=0.6, evidence=2.5) for t in range(0, 10, 2)]
    total = accumulate(weak)
    network = total.network
    assert (total.commonest(), named_arrows(network)) == ([], [("A1", "B1")])
    assert total.standing_links() == [("A1", "B1", network.probability[1, 2])]
    assert network.rows()[0][3] == "in 0 of 5 windows"
    often = accumulate([made.network(0), made.network(2), made.network(4, [])])
    assert often.commonest() == [("A1", "B1", 2, 3)]
    assert bool(often.network.arrows()) == (often.standing.max() > 0.95)
    cheap = evidence.standing_network(result.network() for result in weak)
    np.testing.assert_equal(cheap.probability, network.probability)


def test_a_span_of_one_window_has_its_arrows_and_says_so():
    network = accumulate([made.network(0), made.network(2, [])], 0, 3).network
    assert network.rows() == [("A1", "B1", "0.990", "in 1 of 1 windows")]
    assert "cannot show persistence" in network.heading()


def test_a_span_takes_new_channels_and_averages_each_drive_where_there_is_one():
    wider = made.network(4, channels=["C1", *made.CHANNELS])
    total = accumulate([made.window(0), made.network(2, bad=["A2"]), wider])
    assert total.channels == [*made.CHANNELS, "C1"]
    np.testing.assert_allclose(total.drive, [0, 0, 0.14 / 3, 0, 0])
    np.testing.assert_allclose(total.drive_reversed, [0, 0, 0.001, 0, 0])
    assert total.commonest() == [("A1", "B1", 3, 3)]


def test_a_link_is_one_link_when_the_channels_change_places():
    total = accumulate([made.window(0), made.window(2, made.CHANNELS[::-1])])
    assert total.commonest() == [("A1", "B1", 2, 2)]
    assert total.probability[total.pairs.index(("B1", "A1"))].argmax() == 2


def test_a_pair_is_turned_round_to_suit_the_question():
    result = made.window(0)  # holds the pair as B1, A1
    forward, backward = pair_evidence(result, 2, 1), pair_evidence(result, 1, 2)
    assert (np.argmax(forward.probability), np.argmax(backward.probability)) == (1, 2)
    assert (forward.coupling, forward.delay) == ([0.75, 0.25], [0.015, 0.005])
    assert backward.coupling == [0.25, 0.75]


def test_a_full_series_keeps_its_size_its_means_and_its_recent_rows():
    values = np.random.default_rng(0).random((20_000, 4))
    values[:, 3] = np.nan
    series = Series(cells=10_000)
    tracemalloc.start()
    for k, row in enumerate(values):
        series.add(2 * k, 2 * k + 2, "abcd", row)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 2 * 4 * 10_000
    recent = series.between(39_200, 40_000, "ba", 1000)
    np.testing.assert_allclose(recent.values, values[-400:, [1, 0]], rtol=1e-6)
    whole = series.between(0, 40_000, "abcd", 50)
    assert (whole.t_start[0], whole.t_end[-1], len(whole.values)) == (0, 40_000, 50)
    for start, end, row in zip(whole.t_start, whole.t_end, whole.values, strict=True):
        np.testing.assert_allclose(row, values[int(start / 2) : int(end / 2)].mean(0), rtol=1e-4)


def test_a_series_takes_new_channels():
    series = Series()
    series.add(0, 2, "ab", [1, 2])
    series.add(2, 4, "cb", [3, 4])
    np.testing.assert_equal(series.between(0, 4, "abc", 9).values, [[1, 2, np.nan], [np.nan, 4, 3]])


def test_neighbouring_dropped_windows_are_one_hole():
    trends = Trends()
    for t in (0, 2, 4, 10):
        trends.add(Dropped(engine="ldcm", t_start=t, t_end=t + 2, reason="behind"))
    assert [hole[:2] for hole in trends.holes] == [(0, 6), (10, 12)]


def test_trajectories_have_90_percent_intervals_and_surprise_only_if_tracked():
    from scipy import stats

    tracks = Tracks()
    tracks.add(made.window(0))
    track = tracks.of("A1", 0, 2, 10)
    expected = stats.lognorm([0.1, 0.2], scale=3).interval(0.9)
    np.testing.assert_allclose([track.low[0], track.high[0]], expected, rtol=1e-4)
    assert track.surprise is None
    tracks.add(made.window(2, surprise=[1, 2, 3, None]))
    np.testing.assert_equal(tracks.of("A1", 0, 4, 10).surprise, [np.nan, 3])


def test_a_parameter_that_is_held_fixed_has_no_trajectory():
    tracks, result = Tracks(), made.window(0, bad=["A2"])
    result.populations.log_sd[1:] = 3 * [[0.001, 0.2]]
    tracks.add(made.window(-2, bad=made.CHANNELS))
    tracks.add(result)
    track = tracks.of("B1", 0, 2, 10)
    assert (track.parameters, track.value.round(4).tolist()) == (["slow_inhibition"], [[3]])
