"""`inspect`: what was understood of a recording or a stream, before hours are spent on it."""

from argparse import Namespace

import msgspec

from dcmstream import InputError
from dcmstream._interface import (
    Inspection,
    LslSource,
    find_recordings,
    inspect_recording,
    inspect_stream,
    open_as_configured,
    printable,
)
from dcmstream_services.commands import configure, stop_on_signal

_LISTENING = 3.0  # s


def _show(found: Inspection, as_json: bool) -> None:
    if as_json:
        print(msgspec.json.encode(found).decode())
    else:
        print(*map(printable, found.lines()), sep="\n")
    if found.problem:
        raise InputError(found.problem)


def inspect(options: Namespace) -> int:
    config = configure(options)
    if bool(options.file) == bool(options.lsl):
        raise InputError("Give either a FILE, or --lsl NAME.")
    if options.lsl:
        stop = stop_on_signal()
        seconds = options.duration or _LISTENING
        source = LslSource(
            options.lsl, stop, seconds, options.wait, options.source_id, options.markers
        )
        if found := inspect_stream(source.events(), config):
            _show(found, options.json)
        return stop.status
    if options.duration or options.source_id or options.markers:
        raise InputError("--duration, --source-id and --markers are for --lsl. Leave them out.")
    for path in find_recordings(options.file):
        _show(inspect_recording(open_as_configured(path, config), config), options.json)
    return 0
