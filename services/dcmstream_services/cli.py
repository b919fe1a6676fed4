"""The entry point: parse the arguments, import that one command, and turn errors into statuses."""

import contextlib
import importlib
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence

from dcmstream import InputError
from dcmstream_services.garbage import settle

_INTERRUPTED = 130
_SERVICES = ("run", "acquire", "play", "dashboard")  # which keep time, so cannot wait for their log
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class _Log(logging.Handler):
    """Writes to whatever standard error is at the time, which a progress bar replaces."""

    def emit(self, record: logging.LogRecord) -> None:
        from dcmstream._interface import printable

        record.msg = printable(record.getMessage())
        record.args = None
        print(self.format(record), file=sys.stderr, flush=True)


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    """Let Ctrl-C end us at once. Libraries that are loading turn it into errors, or swallow it."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if usual:
        signal.signal(signal.SIGINT, lambda *_: os._exit(_INTERRUPTED))
    try:
        yield
    finally:
        if usual:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def main(arguments: Sequence[str] | None = None) -> int:
    for name in _THREAD_LIMITS:  # before numpy loads: workers' BLAS threads would fight for cores
        os.environ[name] = "1"
    handler = _Log()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    for package in ("dcmstream", "dcmstream_services"):
        logging.getLogger(package).handlers = [handler]
        logging.getLogger(package).setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with contextlib.ExitStack() as stack:
        return _run(arguments, stack)


def _run(arguments: Sequence[str] | None, stack: contextlib.ExitStack) -> int:
    """What is put on `stack` outlasts the message about an error."""
    with _importing():
        from dcmstream._interface import printable
        from dcmstream_services.arguments import build_parser
        from dcmstream_services.stderr import never_blocking
    try:
        options = build_parser().parse_args(arguments)
        module, name = options.handler
        if name in _SERVICES and sys.stderr:
            stack.enter_context(never_blocking())
        with _importing():
            commands = importlib.import_module(f"dcmstream_services.commands.{module}")
        settle()
        status = getattr(commands, name)(options)
    except InputError as error:
        print(f"dcmstream: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:  # such as a full disk
        print(f"dcmstream: {printable(str(error))}.", file=sys.stderr)
        return 1
    return int(status or 0)
