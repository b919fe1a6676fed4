"""Episodes in words, for the summary."""

from collections.abc import Iterator, Sequence

from dcmstream._core.messages.episode import CAUTION, Episode
from dcmstream._core.text import printable
from dcmstream._stages.columns import table
from dcmstream._stages.episodes.agreement import compare_episodes

_SHOWN = 5
_IN_FULL = 20  # episodes; any more get a line each


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _ranking(episode: Episode) -> Iterator[list[str]]:
    yield ["channel", "score", "rank", "p first", "joined", "rise", "in", "drive", "EI"]
    for k in map(episode.channels.index, episode.ranking()[:_SHOWN]):
        ranks = episode.rank_interval[k]
        yield [
            episode.channels[k],
            _number(episode.onset_score[k], ".2f"),
            f"{ranks[0]}-{ranks[1]}" if ranks else "-",
            _number(episode.p_first[k], ".2f"),
            _number(episode.recruited[k], ".1f"),
            _number(episode.local_change[k], ".2f"),
            episode.band[k] or "-",
            _number(episode.drive[k], ".3f"),
            _number(episode.epileptogenicity[k], ".2f"),
        ]


def _some(items: Sequence[str], count: int) -> str:
    more = f" and {count - _SHOWN} more" if count > _SHOWN else ""
    return ", ".join(items[:_SHOWN]) + more or "none"


def _details(episode: Episode) -> Iterator[str]:
    names, joined = episode.channels, sum(time is not None for time in episode.recruited)
    raised = f"Raised at {episode.t_detected:g} s; " * (episode.source == "detector")
    lacking = "" if episode.baseline else "; no baseline before it, so channels are compared"
    yield f"  {raised}{joined} of {len(names)} channels joined{lacking}"
    yield from table(_ranking(episode))
    for stage in episode.stages:
        links = [
            f"{names[a]} -> {names[b]}" for a, b in zip(stage.source, stage.target, strict=True)
        ]
        span = f"{stage.t_start:g} to {stage.t_end:g} s"
        yield f"  Links, {stage.name} ({span}): {_some(links, stage.n_links)}"
        if others := [f"{names[a]} -> {names[b]}" for a, b in stage.pairwise]:
            yield f"    For a pair alone, so perhaps indirect: {_some(others, len(others))}"
    gains = [f"{gain.channel} {gain.parameter} x{gain.factor:.2f}" for gain in episode.gains]
    yield f"  Gains that changed: {_some(gains, len(gains))}"


def episode_lines(episodes: Sequence[Episode]) -> Iterator[str]:
    yield f"Episodes: {len(episodes) or 'none'}. {CAUTION}"
    several = len({episode.run for episode in episodes}) > 1
    for k, episode in enumerate(episodes):
        yield printable(f"{episode.stream}: " * several + episode.describe())
        if k >= len(episodes) - _IN_FULL:
            yield from map(printable, _details(episode))
    if len(episodes) > 1 and len((together := compare_episodes(episodes)).episodes) > 1:
        agreement = _number(together.agreement, ".2f")
        yield f"Across {len(together.episodes)} seizures (mean rank correlation {agreement})"
        best = list(zip(together.channels, together.score, strict=True))[: 2 * _SHOWN]
        yield from table((name, f"{score:.2f}") for name, score in best)
