"""Every command and its flags. Nothing heavy is imported, so that help is instant."""

import argparse
import functools
import math
from pathlib import Path
from typing import Any, NoReturn

from dcmstream import InputError, __version__
from dcmstream._interface import FOR_FILES, STREAMED

_ENGINES = f"{', '.join(STREAMED)}; the first is the default, and network finds links alone, faster"
_EXACT = "read all of a long run, and not an even sample"


class _Once(argparse.Action):
    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        if getattr(options, self.dest) is not None:
            parser.error(f"{flag} is given twice. Make one entry at a time")
        setattr(options, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def _names(text: str) -> list[str]:
    if not (names := [name.strip() for name in text.split(",") if name.strip()]):
        raise argparse.ArgumentTypeError("name at least one channel")
    return names


def _pairs(text: str) -> list[list[str]]:
    pairs = [[name.strip() for name in pair.split(":")] for pair in _names(text)]
    if any(len(pair) != 2 for pair in pairs):
        raise argparse.ArgumentTypeError(f"write pairs as A:B,C:D, not {text!r}")
    return pairs


def _seconds(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"give a number of 0 or more, not {text!r}")
    return value


def _positive(text: str) -> float:
    if not (value := _seconds(text)):
        raise argparse.ArgumentTypeError("give a number above 0")
    return value


def _patience(text: str) -> float:
    return math.inf if text == "inf" else _seconds(text)


def _span(text: str) -> list[float]:
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"write a span as START:STOP in seconds, not {text!r}")
    return [_seconds(part) for part in text.split(":")]


def _ends(text: str) -> list[float | None]:
    start, _, stop = text.partition(":")
    return [_seconds(part) if part else None for part in (start, stop)]


def _retiming(text: str) -> tuple[int, list[float | None]]:
    episode, equals, ends = text.partition("=")
    if not (equals and episode.isdecimal()):
        raise argparse.ArgumentTypeError(f"write EPISODE=START:STOP, not {text!r}")
    return int(episode), _ends(ends)


def _named(parse: Any) -> Any:
    def named(text: str) -> tuple[str, Any]:
        name, equals, value = text.partition("=")
        if not equals:
            raise argparse.ArgumentTypeError(f"start with a name and '=', not {text!r}")
        return name, parse(value)

    return named


def _evidence_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--config", type=Path, metavar="F", help="a TOML file; flags override it")
    add(
        "--epoch",
        type=_named(_span),
        action="append",
        metavar="NAME=A:B",
        help="sum up these seconds too",
    )
    add("--baseline", type=_span, metavar="A:B", help="rank by change in drive from these seconds")
    add(
        "--group",
        type=_named(_names),
        action="append",
        metavar="NAME=A,B",
        help="a group of channels",
    )


def _sources(text: str) -> list[str] | dict[str, list[float]]:
    if "=" not in text:
        return _names(text)
    places = dict(part.partition("=")[::2] for part in _names(text))
    try:
        return {name.strip(): list(map(float, place.split(":"))) for name, place in places.items()}
    except ValueError:
        raise argparse.ArgumentTypeError(f"write A=X:Y:Z,B=X:Y:Z, not {text!r}") from None


def _source_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--sources",
        type=_sources,
        metavar="S",
        help="in place of scalp electrodes: lobes, some of them, or NAME=X:Y:Z,... in MNI mm",
    )
    add("--forward", metavar="F", help="an MNE -fwd.fif for them (default: a template head)")


def _channel_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--channels", type=_names, metavar="A,B", help="default: all brain channels")
    add("--exclude", type=_names, metavar="A,B", help="contacts to treat as bad")
    add("--pairs", type=_pairs, metavar="A:B,C:D", help="to fit (default: all)")
    add("--montage", "--reference", choices=["as-recorded", "average", "bipolar"])
    _source_options(parser)
    add("--fmin", type=_positive, metavar="HZ", help="of the pairs' spectra (default: 1)")
    add("--fmax", type=_positive, metavar="HZ", help="of those and the network (default: 100)")


def _analysis_options(parser: argparse.ArgumentParser) -> None:
    _evidence_options(parser)
    add = parser.add_argument
    add("--engine", metavar="E", help=_ENGINES)
    add("--model", metavar="M", help="wendling (the default), jansen-rit or cmc, for the pair fits")
    add("--track", action="store_true", default=None, help="carry each channel's posterior forward")
    _channel_options(parser)
    add("--hop", type=float, metavar="S", help="seconds between windows (default: 2)")
    add("--span", type=float, metavar="S", help="publish evidence over the last S seconds")
    add("--workers", "--n-jobs", type=int, metavar="N", help="default: one for each core")
    add("--publish", metavar="ADDRESS", help="a ZeroMQ address, such as tcp://127.0.0.1:5556")
    add("--jsonl", metavar="FILE", help="write JSON lines here, or to standard output with -")
    add(
        "--out",
        type=Path,
        metavar="RUN",
        help="store the run in this file, or in a new file in this folder",
    )
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler, in place of local workers")
    add("--metrics", type=int, metavar="PORT", help="serve /metrics and /health on 127.0.0.1")
    _episode_options(parser)
    add("--episode-outlet", metavar="NAME", help="announce episodes as an LSL marker stream")
    _access_options(parser)


def _episode_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--onset", type=_seconds, action="append", metavar="S", help="start an episode here")
    add("--onset-marker", metavar="REGEX", help="start an episode at each marker that matches")
    add(
        "--threshold",
        type=_positive,
        metavar="X",
        help="of the seizure detector; lower is sooner, with more false alarms (default: 1)",
    )


def _review_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="alone, it prints the log")
    add = functools.partial(parser.add_mutually_exclusive_group().add_argument, action=_Once)
    add("--accept", type=int, metavar="N", help="this episode is a seizure")
    add("--reject", type=int, metavar="N", help="it is not")
    add("--acknowledge", type=int, metavar="N", help="its alert has been seen")
    add("--retime", type=_retiming, metavar="N=A:B", help="its onset, end or both, in seconds")
    add("--add", type=_ends, metavar="A[:B]", help="an episode that was missed")
    add("--artefact", type=_span, metavar="A:B", help="leave these seconds out")
    add("--epoch", type=_named(_span), metavar="NAME=A:B", help="also 'baseline'")
    add("--onset-zone", metavar="A1..4,B", help="your own")
    add("--withdraw", type=int, metavar="K", help="take back this entry of the log")
    parser.add_argument("--reviewer", default="", metavar="NAME")
    parser.add_argument("--note", default="", metavar="TEXT")


def _access_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("beyond this machine").add_argument
    add("--key", metavar="F", help="our secret key, from 'dcmstream keygen'")
    add("--allow", metavar="PATH", help="a public key that may subscribe, or a folder of them")
    add("--insecure", action="store_true", default=None, help="do without keys")


def _live_options(parser: argparse.ArgumentParser, duration: str = "until stopped") -> None:
    add = parser.add_argument
    add("--source-id", metavar="ID", help="tells apart LSL streams that share a name")
    add("--markers", metavar="NAME", help="an LSL marker stream")
    add(
        "--wait",
        type=_patience,
        default=15.0,
        metavar="S",
        help="for the stream to appear (default: 15; or inf)",
    )
    add("--duration", type=_positive, metavar="S", help=f"default: {duration}")


def _run_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--lsl", metavar="NAME", help="the stream's name")
    add("--from", dest="relay", metavar="ADDRESS", help="where 'dcmstream acquire' publishes")
    parser.add_argument("--server-key", metavar="F", help="the public key of that 'acquire'")
    _live_options(parser)
    _analysis_options(parser)


def _inspect_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, nargs="*", metavar="FILE", help="files, or a BIDS folder")
    add("--lsl", metavar="NAME", help="a stream, in place of a file")
    _live_options(parser, "3")
    add("--config", type=Path, metavar="F", help="a TOML file; flags override it")
    _channel_options(parser)
    add("--json", action="store_true", help="print a line of JSON for each recording")


def _acquire_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--lsl", required=True, metavar="NAME", help="the stream's name")
    _live_options(parser)
    _access_options(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="dcmstream", description="Live dynamic causal modelling of EEG and iEEG.")
    parser.add_argument("--version", action="version", version=f"dcmstream {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, purpose: str, options: Any = None) -> Any:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.set_defaults(handler=(module, name))
        if options:
            options(sub)
        return sub.add_argument

    add = command("demo", "analyse", "Show a simulated seizure as it unfolds", _analysis_options)
    add("--duration", type=_positive, default=50.0, metavar="S", help="default: 50")
    add("--speed", type=_positive, default=1.0, metavar="X", help="times real time (default: 1)")
    add("--no-browser", action="store_true", help="do not open a browser")
    add(
        "--port", type=int, default=0, metavar="N", help="for the dashboard (default: any free one)"
    )

    add = command("replay", "analyse", "Analyse recordings", _analysis_options)
    add("file", type=Path, nargs="+", metavar="FILE", help="files, or a BIDS folder")
    add(
        "--speed",
        type=_positive,
        metavar="X",
        help="times real time (default: as fast as possible)",
    )
    add("--start", type=_seconds, default=0.0, metavar="S")
    add("--stop", type=_seconds, metavar="S")

    command("inspect", "inspect", "Show how a recording or stream is read", _inspect_options)

    command("run", "analyse", "Analyse a live stream", _run_options)

    add = command("acquire", "rig", "Pass an LSL stream on to a run elsewhere", _acquire_options)
    add("--config", type=Path, metavar="F", help="a TOML file, for its [access] section")
    add("--publish", metavar="ADDRESS", help="default: tcp://127.0.0.1:5555")

    add = command("keygen", "rig", "Make a key pair, NAME.key and NAME.key_secret")
    add("name", type=Path, metavar="NAME")

    add = command("doctor", "doctor", "Measure how many channels this machine can follow")
    add("--config", type=Path, metavar="F")
    add("--engine", metavar="E", help=_ENGINES)
    add("--model", metavar="M")
    add("--hop", type=float, metavar="S")
    add("--workers", type=int, metavar="N")

    add = command("changes", "changes", "Tell which parameters and couplings changed")
    add("run", type=Path, nargs="+", metavar="RUN")
    add("--before", type=_span, metavar="A:B", help="seconds to compare from")
    add("--after", type=_span, metavar="A:B", help="seconds to compare to")
    add("--against", type=Path, nargs="+", metavar="RUN", help="runs to compare from")
    add("--json", action="store_true", help="print every quantity as JSON")

    add = command("export", "export", "Write a stored run in another format")
    add("run", type=Path, metavar="RUN")
    add("--jsonl", metavar="FILE", help="every message; - for standard output")
    add("--csv", metavar="FILE", help="a row for each pair and window; - for standard output")
    add("--annotations", type=Path, metavar="FILE", help="for MNE, ending in -annot.fif or .txt")
    add("--edf-annotations", metavar="FILE", help="episodes, reviews and markers as EDF+")
    add("--anywave", metavar="FILE", help="the same as AnyWave markers (.mrk)")
    add("--annotations-csv", metavar="FILE", help="the same as CSV; - for standard output")
    add("--clip", metavar="FILE", help="the signals around one episode, as EDF+")
    add("--episode", type=int, metavar="N", help="the clip's episode")
    add("--events", metavar="FILE", help="episodes as a BIDS events.tsv; - for standard output")

    add = command(
        "episodes", "results", "List, compare or add the seizures of stored runs", _episode_options
    )
    add("run", type=Path, nargs="+", metavar="RUN", help="one patient's runs or JSON lines")
    add("--detect", action="store_true", help="run the detector over the stored signals")
    add("--json", action="store_true", help="print JSON")

    add = command(
        "fit",
        "fit",
        "Fit one model to a table, to evoked responses or to cross-spectra",
        _source_options,
    )
    add("file", type=Path, metavar="FILE")
    add(
        "--engine",
        choices=FOR_FILES,
        help="default: the configuration's, or erp for .fif, fmri for .npz, sparse for a table",
    )
    add("--config", type=Path, metavar="F", help="a TOML file; flags override it")
    add("--tr", type=_positive, metavar="S", help="seconds between the rows of a table")
    add("--observation", choices=["direct", "bold"], help="for sparse")
    add("--method", choices=["variational", "map", "ml"], help="for fmri")
    add("--channels", type=_names, metavar="A,B", help="the columns or channels to use")
    add("--model", metavar="M", help="for csd: conductance, jansen-rit, wendling or cmc")
    add("--reference", "--montage", choices=["as-recorded", "average", "bipolar"], help="for csd")
    add("--fmin", type=_positive, metavar="HZ", help="for csd")
    add("--fmax", type=_positive, metavar="HZ", help="for csd")
    add("--tmin", "--start", type=float, metavar="S", help="for csd")
    add("--tmax", "--stop", type=float, metavar="S", help="for csd")
    add("--episode", type=int, metavar="N", help="for csd on a run: its baseline and seizure")
    add("--json", action="store_true", help="print JSON")
    add("--plot", type=Path, metavar="FILE", help="save a figure of the fit")

    add = command("group", "group", "Fit many subjects' evoked responses, and test group effects")
    add("file", type=Path, nargs="+", metavar="FILE", help="one for each subject")
    add("--config", type=Path, required=True, metavar="F", help="a TOML file; flags override it")
    add("--workers", type=int, metavar="N", help="default: one for each core")
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler, in place of local workers")
    add("--json", action="store_true", help="print JSON")
    add("--plot", type=Path, metavar="FILE", help="save a figure of the effects")

    add = command(
        "bounds", "bounds", "Tell which parameters a planned evoked recording can estimate"
    )
    add("config", type=Path, metavar="CONFIG")
    add("--snr-db", type=float, nargs="+", metavar="X", help="one value or several")
    add("--rate", type=_positive, nargs="+", metavar="HZ", help="one value or several")
    add("--json", action="store_true", help="print JSON")
    add("--plot", type=Path, metavar="FILE", help="save a figure")

    add = command("dashboard", "dashboard", "Show a live or stored run in a browser")
    add(
        "source",
        nargs="?",
        metavar="SOURCE",
        help="a stored run, or an address (default: tcp://127.0.0.1:5556)",
    )
    add("more", nargs="*", default=[], metavar="SOURCE", help="more of them, to list as beds")
    add("--runs", type=Path, metavar="FOLDER", help="the --out of live runs, to review them")
    add("--one-patient", action="store_true", help="the stored runs share one patient's page")
    add("--host", default="127.0.0.1", help="any but loopback needs --token-file")
    add("--port", type=int, default=8050, metavar="N", help="default: 8050")
    add("--token-file", type=Path, metavar="F", help="holds the secret that browsers must present")
    add("--no-browser", action="store_true", help="do not open a browser")
    add("--onset-zone", metavar="A1..4,B", help="contacts or electrodes to mark as your own")
    add("--lsl-outlet", metavar="NAME", help="also stream each channel's drive over LSL")
    add("--key", type=Path, metavar="F", help="our secret key, for a publisher that needs one")
    add("--server-key", type=Path, metavar="F", help="that publisher's public key")

    add = command("report", "report", "Write stored runs as one printable page", _evidence_options)
    add("run", type=Path, nargs="+", metavar="RUN", help="one run, or all of one patient's")
    add("--exact", action="store_true", help=_EXACT)
    add("--html", type=Path, required=True, metavar="FILE")
    add("--onset-zone", metavar="A1..4,B", help="contacts or electrodes to mark as your own")

    add = command(
        "summarise", "results", "Sum up a stored run or saved JSON lines", _evidence_options
    )
    add("file", type=Path, metavar="FILE")
    add("--exact", action="store_true", help=_EXACT)

    command("review", "review", "Accept, reject or correct a run's episodes", _review_options)

    add = command("listen", "results", "Print what a run publishes")
    add("address", nargs="?", metavar="ADDRESS", help="default: tcp://127.0.0.1:5556")
    add(
        "--types",
        type=_names,
        default=[],
        metavar="A,B",
        help="such as window,network,gap (default: all but signal)",
    )
    add("--stream", metavar="NAME")
    add("--json", action="store_true", help="print JSON lines")
    add("--count", type=int, metavar="N", help="stop after this many messages")
    add("--timeout", type=_positive, metavar="S", help="give up after this long a silence")
    add("--key", metavar="F", help="our secret key, for a publisher that needs one")
    add("--server-key", metavar="F", help="that publisher's public key")

    add = command("play", "signals", "Stream a recording over LSL")
    add("file", type=Path, metavar="FILE")
    add("--name", required=True, help="annotations go to a second stream, NAME-markers")
    add("--loop", action="store_true")

    add = command("streams", "signals", "List the LSL streams in reach")
    add("--wait", type=_positive, default=1.5, metavar="S", help="how long to look (default: 1.5)")

    add = command("simulate", "signals", "Write a simulated seizure, and print its true links")
    add("file", type=Path, metavar="FILE", help="ending in .fif or .edf")
    add("--channels", type=int, default=8, metavar="N", help="default: 8")
    add("--duration", type=_positive, default=60.0, metavar="S", help="default: 60")
    add("--onset", type=_seconds, default=10.0, metavar="S", help="default: 10")
    add("--seed", type=int, default=0)
    return parser
