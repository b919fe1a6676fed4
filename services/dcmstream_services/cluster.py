"""Run the same tasks on Dask distributed, whose scheduler reruns those of a lost worker."""

import logging
import ssl
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, wait
from typing import Any

from dcmstream import Config, InputError, __version__
from dcmstream._interface import WorkerError, WorkersLostError, warm_up
from dcmstream_services.pool import Watchdog
from dcmstream_services.sockets import is_local

logger = logging.getLogger(__name__)

_CONNECTING, _TICK = 10, 1.0  # s
_RESCHEDULING = 300.0  # s for Dask to give up on a silent worker, or for a new one to compile
_CERTIFICATES = (
    "Set Dask's distributed.comm.tls.ca-file, .client.cert and .client.key to the cluster's files."
)


def _version() -> str:
    import dcmstream

    return dcmstream.__version__


def _check_certificates(distributed: Any, address: str) -> None:
    try:
        if distributed.Security().get_connection_args("client")["ssl_context"] is not None:
            return
        problem = "none is set"
    except (OSError, ValueError) as error:
        problem = f"they cannot be loaded ({error})"
    raise InputError(f"{address} needs TLS certificates, and {problem}. {_CERTIFICATES}")


def _is_about_tls(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ssl.SSLError):
        error = error.__cause__ or error.__context__
    return error is not None


class ClusterPool:
    def __init__(self, config: Config, address: str) -> None:
        if not (is_local(address) or address.startswith("tls://") or config.access.insecure):
            raise InputError(
                f"Dask at {address} would get samples in the clear and can run code here. "
                "Use a tls:// address, or give --insecure."
            )
        try:
            import distributed
        except ImportError as error:
            raise InputError("--cluster needs Dask. Install 'dcmstream[cluster]'.") from error
        if address.startswith("tls://"):
            _check_certificates(distributed, address)
        try:
            self._client = distributed.Client(address, timeout=_CONNECTING, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            if _is_about_tls(error):
                raise InputError(
                    f"The TLS handshake with {address} failed ({error}). {_CERTIFICATES}"
                ) from error
            raise InputError(
                f"No Dask scheduler answers at {address}. Start one, or check the address."
            ) from error
        self._config = config
        self.size = 1
        self._address = address
        self._closed = False
        self._executor = self._client.get_executor(pure=False)
        self._watchdog = Watchdog(config.runtime.task_timeout + _RESCHEDULING, self._check)
        self._lost = distributed.KilledWorker

    def wait_until_ready(self, stop: threading.Event) -> None:
        if not self._client.nthreads():
            logger.info("Waiting for a Dask worker.")
        while not (threads := self._client.nthreads()):
            if stop.wait(0.2):
                return
        self.size = sum(threads.values())
        try:
            versions = set(self._client.run(_version).values())
        except Exception as error:  # whatever the worker raised on loading the task
            raise InputError(
                f"A Dask worker cannot load dcmstream ({error}). Install it there."
            ) from error
        if versions != {__version__}:
            raise InputError(
                f"The Dask workers have dcmstream {versions}. Install {__version__} on all."
            )
        self._client.run(warm_up, self._config, on_error="ignore")

    def _can_work(self) -> bool:
        """Whether the scheduler answers, and has a worker."""
        client = self._client
        try:
            return client.status == "running" and bool(
                client.sync(client.scheduler.ncores, callback_timeout=_CONNECTING)
            )
        except Exception:  # Dask has many ways to say that it is gone
            return False

    def _gone(self) -> WorkersLostError:
        return WorkersLostError(
            f"The Dask cluster at {self._address} was lost. Start it again; the same "
            "command then resumes a replay that has --out"
        )

    def _check(self) -> None:
        """A result that Dask was fetching when it lost its scheduler neither comes nor fails."""
        if self._client.status != "running":
            raise self._gone()

    def ask_each(self, function: Callable[[Any], Any], argument: Any) -> list[Any]:
        """Return what a function gives on every worker."""
        return list(self._client.run(function, argument).values())

    def as_finished(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], stop: threading.Event
    ) -> Iterator[tuple[int, Any]]:
        """Yield the index and result of each task as it ends: None for one that kills workers."""
        futures = {self._executor.submit(function, task): k for k, task in enumerate(tasks)}
        while futures and not stop.is_set():
            self._check()
            for future in wait(futures, _TICK, FIRST_COMPLETED).done:
                try:
                    result = future.result()
                except self._lost:
                    result = None
                except CancelledError as error:
                    raise self._gone() from error
                yield futures.pop(future), result

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
        futures = []
        try:
            futures += [self._executor.submit(function, task) for task in tasks]
            return self._watchdog.results(futures)
        except self._lost as error:
            raise WorkerError("worker_died") from error
        except Exception as error:
            if self._closed:
                raise WorkerError("stopped") from error
            # Dask cancels every task when it loses its scheduler, even one that then returns.
            if isinstance(error, CancelledError | WorkersLostError) or not self._can_work():
                raise self._gone() from error
            if isinstance(error, OSError):
                hung = isinstance(error, TimeoutError)
                raise WorkerError("worker_hung" if hung else "worker_died") from error
            raise
        finally:
            if self._client.status == "running":  # or cancelling would wait for ever
                for future in futures:
                    future.cancel()

    def close(self) -> None:
        self._closed = True
        self._executor.shutdown(wait=False)
        self._client.close()
