"""Run a command as a user does: in a process of its own, or in this one, which is far quicker."""

import contextlib
import importlib
import logging
import subprocess
import sys
import tempfile
from unittest import mock

from dcmstream._stream.cache import warm_up
from dcmstream_services.arguments import build_parser
from dcmstream_services.cli import main

DCMSTREAM = (sys.executable, "-m", "dcmstream_services")
NEED_PROCESSES = {"run", "acquire", "play", "dashboard", "demo", "doctor", "--workers", "--cluster"}


class NoWorkers:
    """Stands in for the pool, and does each task in the thread that asks for it."""

    size = 1

    def __init__(self, config, size, rare):
        warm_up(config, rare)

    def map(self, function, tasks):
        return list(map(function, tasks))

    def wait_until_ready(self, stop):
        pass

    def close(self):
        pass


def in_this_process(arguments):
    with contextlib.ExitStack() as stack:
        files = [
            stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8")) for _ in range(2)
        ]
        stack.enter_context(contextlib.redirect_stdout(files[0]))
        stack.enter_context(contextlib.redirect_stderr(files[1]))
        for name in ("signal.signal", "gc.freeze", "gc.set_threshold"):
            stack.enter_context(mock.patch(name))
        stack.enter_context(mock.patch("dcmstream_services.session.Pool", NoWorkers))
        for logger in map(logging.getLogger, ("dcmstream", "dcmstream_services")):
            stack.callback(setattr, logger, "handlers", logger.handlers)
            stack.callback(logger.setLevel, logger.level)
        try:
            status = main(arguments)
        except SystemExit as error:
            status = error.code or 0
        for file in files:
            file.seek(0)
        return subprocess.CompletedProcess(arguments, status, *(file.read() for file in files))


def cli(*arguments, status=0):
    """A service, or a command that names its workers, gets real processes."""
    words = list(map(str, arguments))
    if NEED_PROCESSES.isdisjoint(words):
        done = in_this_process(words)
    else:
        command = [*DCMSTREAM, *words]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == status, done.stderr
    return done


def run_command(*arguments):
    """Call a command's function, so that its errors are raised."""
    options = build_parser().parse_args(list(map(str, arguments)))
    module, name = options.handler
    command = getattr(importlib.import_module(f"dcmstream_services.commands.{module}"), name)
    with mock.patch("dcmstream_services.session.Pool", NoWorkers):
        assert not command(options)
