"""Episodes in words, for the summary."""

from collections.abc import Iterator, Sequence

from dcmstream._core.messages.episode import CAUTION, Episode
from dcmstream._core.messages.populations import doubts
from dcmstream._core.text import printable
from dcmstream._results.agreement import compare_episodes
from dcmstream._results.columns import number, table

_SHOWN = 5
_IN_FULL = 20  # episodes; any more get a line each


def _ranking(episode: Episode) -> Iterator[list[str]]:
    yield ["channel", "score", "rank", "p first", "joined", "rise", "in", "drive", "reversed", "EI"]
    for k in map(episode.channels.index, episode.ranking()[:_SHOWN]):
        ranks = episode.rank_interval[k]
        yield [
            episode.channels[k],
            number(episode.onset_score[k], ".2f"),
            f"{ranks[0]}-{ranks[1]}" if ranks else "-",
            number(episode.p_first[k], ".2f"),
            number(episode.recruited[k], ".1f"),
            number(episode.local_change[k], ".2f"),
            episode.band[k] or "-",
            number(episode.drive[k], ".5f"),
            number(episode.drive_reversed[k] if episode.drive_reversed else None, ".5f"),
            number(episode.epileptogenicity[k], ".2f"),
        ]


def _some(items: Sequence[str]) -> str:
    return ", ".join(items[:_SHOWN]) + ", ..." * (len(items) > _SHOWN)


def _details(episode: Episode) -> Iterator[str]:
    names = episode.channels
    joined = sum(time is not None for time in episode.recruited)
    raised = f"Raised at {episode.t_detected:g} s; " * (episode.source == "detector")
    lacking = "" if episode.baseline else "; no baseline before it, so channels are compared"
    yield f"  {raised}{joined} of {len(names)} channels joined{lacking}"
    yield from table(_ranking(episode))
    for stage in episode.stages:
        links = _some([f"{names[a]} -> {names[b]}" for a, b in stage.standing()])
        span = f"{stage.t_start:g} to {stage.t_end:g} s"
        yield f"  {stage.name.capitalize()}, {span}: {stage.describe()}{links and ': '}{links}"
    if gains := [
        f"{gain.channel} {gain.parameter} x{gain.factor:.2f}{doubts(gain.prior, gain.misfit)}"
        for gain in episode.gains
    ]:
        yield f"  Gains that changed ({len(gains)}): {_some(gains)}"


def episode_lines(episodes: Sequence[Episode]) -> Iterator[str]:
    yield f"Episodes: {len(episodes) or 'none'}. {CAUTION}"
    several = len({episode.run for episode in episodes}) > 1
    for k, episode in enumerate(episodes):
        yield printable(f"{episode.stream}: " * several + episode.describe())
        if k >= len(episodes) - _IN_FULL:
            yield from map(printable, _details(episode))
    if len(episodes) > 1 and len((together := compare_episodes(episodes)).episodes) > 1:
        agreement = number(together.agreement, ".2f")
        unseen = together.episodes[0].onset_seen is False
        yield (
            f"Across {len(together.episodes)} seizures (mean rank correlation {agreement})"
            + "; no onset was recorded, so this ranks involvement" * unseen
        )
        best = list(zip(together.channels, together.score, strict=True))[: 2 * _SHOWN]
        yield from table((name, f"{score:.2f}") for name, score in best)
