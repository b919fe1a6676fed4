"""Worker processes that survive the death or hang of one of them."""

import contextlib
import ctypes
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, cast

from dcmstream import Config
from dcmstream._interface import WorkerError, is_compiled, warm_up
from dcmstream_services.garbage import settle

logger = logging.getLogger(__name__)

_ATTEMPTS = 3
_COMPILING = 300.0  # s
_LOADING = 60.0  # s that a new worker is given before its first task, beyond `task_timeout`
_NICENESS = 5  # so that acquisition, here or in the rig's own software, always comes first
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000  # the same, on Windows


class Watchdog:
    """Tells a hang from a queue: work is hung only when no task at all has finished for a while."""

    def __init__(self, seconds: float, check: Callable[[], None] = lambda: None) -> None:
        """`check` is called every second of a wait, and raises if there is no point in it."""
        self._seconds = seconds
        self._check = check
        self._progress = 0.0

    def _note(self, _: object) -> None:
        self._progress = time.monotonic()

    def results(self, futures: Sequence["Future[Any]"]) -> list[Any]:
        began = time.monotonic()
        for future in futures:
            future.add_done_callback(self._note)
        for future in futures:
            while not future.done():
                patience = max(began, self._progress) + self._seconds - time.monotonic()
                if patience <= 0:
                    raise TimeoutError
                self._check()
                with contextlib.suppress(TimeoutError):
                    future.exception(min(patience, 1.0))
        return [future.result() for future in futures]


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _yield_to_recorder() -> None:
    if sys.platform == "win32":
        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, _BELOW_NORMAL_PRIORITY_CLASS)
    else:
        os.nice(_NICENESS)


def _start_worker(config: Config, rare: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides how to stop
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    _yield_to_recorder()
    warm_up(config, rare)
    settle()


@contextlib.contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """A process started meanwhile inherits this, so Ctrl-C cannot break into its imports."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _meet(seconds: float) -> int:
    threading.Event().wait(seconds)
    return os.getpid()


class Pool:
    """Spawned workers. `map` may be called from several threads."""

    def __init__(self, config: Config, size: int, rare: bool = True) -> None:
        """Without `rare`, the kernels that few recordings need are loaded or compiled on use."""
        self.size = size
        self._config = config
        self._rare = rare
        self._lock = threading.Lock()
        self._closed = False
        # What is not in the cache may have to be compiled in the middle of a task.
        self._watchdog = Watchdog(
            config.runtime.task_timeout + (0 if is_compiled(config) else _COMPILING)
        )
        self._executor = self._start()

    def _start(self) -> ProcessPoolExecutor:
        context = multiprocessing.get_context("spawn")
        executor = ProcessPoolExecutor(
            self.size, context, _start_worker, (self._config, self._rare)
        )
        # Each task that finds no idle worker starts one.
        with _deaf_to_interrupts():
            self._started = [executor.submit(os.getpid) for _ in range(self.size)]
        return executor

    def wait_until_ready(self, stop: threading.Event) -> None:
        """Wait until every worker has loaded its kernels."""
        for _ in range(_ATTEMPTS):
            try:
                return self._meet_all(stop)
            except BrokenProcessPool:
                _kill(self._executor)
                self._executor = self._start()
        raise OSError("The workers keep dying as they start. Check the memory, or use fewer")

    def _meet_all(self, stop: threading.Event) -> None:
        ready: set[int] = set()
        while len(ready) < self.size and not stop.is_set():
            futures = [self._executor.submit(_meet, 0.01) for _ in range(self.size)]
            while not all(future.done() for future in futures):
                if stop.wait(0.01):
                    return
            ready.update(future.result() for future in futures)

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        """Tasks are pure, so after a fault they are simply run again on fresh workers."""
        for _ in range(_ATTEMPTS):
            executor = self._executor
            try:
                futures = [executor.submit(function, task) for task in tasks]
                wait(self._started, _LOADING)  # loading the kernels is not a hang
                return self._watchdog.results(futures)
            except TimeoutError:
                reason = "worker_hung"
            except (BrokenProcessPool, CancelledError):
                reason = "worker_died"
            except RuntimeError:
                if executor is self._executor and not self._closed:
                    raise
                reason = "worker_died"  # another thread had already shut this executor down
            with self._lock:
                if self._closed:
                    raise WorkerError("stopped")
                if executor is self._executor:
                    logger.warning("Restarting the workers: %s.", reason.replace("_", " "))
                    self._executor = self._start()
                    _kill(executor)
        raise WorkerError(reason)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            _kill(self._executor)


def _kill(executor: ProcessPoolExecutor) -> None:
    """`kill_workers` does this from Python 3.14. Workers hold nothing that needs saving."""
    for process in list((executor._processes or {}).values()):
        process.kill()
    # The executor holds the workers' ends of its pipes too. With those open, it would wait for ever
    # to finish sending a task, or for the rest of an answer.
    if tasks := cast(Any, executor)._call_queue:
        tasks._reader.close()
    if results := cast(Any, executor)._result_queue:
        results._writer.close()
    executor.shutdown(wait=True)
