"""`listen`, `summarise` and `episodes`: read results, as they come or from a file."""

import itertools
import sys
from argparse import Namespace

import msgspec

import dcmstream
from dcmstream import InputError, subscribe
from dcmstream._interface import (
    DEFAULT_ADDRESS,
    StatusChanges,
    encode,
    episode_lines,
    printable,
    read_coverage,
)
from dcmstream_services.commands import configure
from dcmstream_services.outputs import describe


def listen(options: Namespace) -> int:
    address = options.address or DEFAULT_ADDRESS
    changes = StatusChanges()
    received = subscribe(
        address,
        options.types,
        stream=options.stream,
        timeout=options.timeout,
        key=options.key,
        server_key=options.server_key,
    )
    shown = (
        message
        for message in received
        if message.type in options.types
        or (message.type != "signal" and (options.json or changes.worth_keeping(message)))
    )
    try:
        for message in itertools.islice(shown, options.count and max(options.count, 0)):
            if options.json:
                sys.stdout.buffer.write(encode(message) + b"\n")
            else:
                print(printable(f"{message.stream} {message.type} {describe(message)}"))
            sys.stdout.flush()
    except TimeoutError as error:
        print(f"dcmstream: {error} Check that a run publishes there.", file=sys.stderr)
        return 1
    return 0


def summarise(options: Namespace) -> None:
    print(dcmstream.summarise(options.file, configure(options), exact=options.exact))


def episodes(options: Namespace) -> None:
    detect = options.detect or options.threshold is not None
    if options.onset and len(options.run) > 1:
        raise InputError("An onset belongs to one run. Give --onset a single run.")
    if options.onset or options.onset_marker or detect:
        for path in options.run:
            added = dcmstream.add_episodes(
                path,
                options.onset or (),
                markers=options.onset_marker,
                detect=detect,
                threshold=options.threshold or 1.0,
            )
            print(printable(f"Episodes added to {path}: {len(added)}"), file=sys.stderr)
    found = dcmstream.latest_episodes(options.run)
    if not options.json:
        print("\n".join(episode_lines(found)))
        for path in options.run:
            print(printable(f"{path}: {read_coverage(path).describe()}"))
        return
    together = dcmstream.compare_episodes(found)
    whole = {
        "episodes": found,
        "channels": together.channels,
        "score": together.score.tolist(),
        "agreement": together.agreement,
    }
    sys.stdout.buffer.write(msgspec.json.encode(whole) + b"\n")
