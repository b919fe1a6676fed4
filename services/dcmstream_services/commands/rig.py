"""`acquire` and `keygen`: what runs at the rig."""

import contextlib
import os
from argparse import Namespace

import zmq.auth

from dcmstream import InputError
from dcmstream._interface import LslSource
from dcmstream_services.commands import configure, stop_on_signal
from dcmstream_services.relay import DEFAULT_SAMPLES_ADDRESS, SAMPLES_QUEUE, send_events
from dcmstream_services.sockets import BoundSocket


def acquire(options: Namespace) -> None:
    access = configure(options).access
    stop = stop_on_signal()
    source = LslSource(
        options.lsl, stop, options.duration, options.wait, options.source_id, options.markers
    )
    bound = BoundSocket(options.publish or DEFAULT_SAMPLES_ADDRESS, access, SAMPLES_QUEUE)
    with contextlib.closing(bound):
        send_events(source.events(), bound)


def keygen(options: Namespace) -> None:
    path = options.name
    if any(os.path.lexists(f"{path}{suffix}") for suffix in (".key", ".key_secret")):
        raise InputError(f"The key {path} exists already. Choose another name.")
    mask = os.umask(0o077)  # so that the secret is never readable by others, even briefly
    try:
        public, secret = zmq.auth.create_certificates(path.parent, path.name)
    except OSError as error:
        raise InputError(
            f"Cannot write the key {path}: {error.strerror}. Choose another place."
        ) from error
    finally:
        os.umask(mask)
    path.with_name(f"{path.name}.key").chmod(0o644)
    print(f"Share {public}. Keep {secret} on this machine.")
