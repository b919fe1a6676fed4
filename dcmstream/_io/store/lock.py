"""The lock that the one writer of a run holds."""

import contextlib
from pathlib import Path

import filelock


def lock_of(path: Path) -> filelock.BaseFileLock:
    return filelock.FileLock(path.with_name(f"{path.name}.lock"), blocking=False)


def unlock(lock: filelock.BaseFileLock) -> None:
    if lock.is_locked:
        lock.release()
        with contextlib.suppress(OSError):
            Path(lock.lock_file).unlink()


def is_being_written(path: Path) -> bool:
    """A writer that was killed leaves the lock's file, but does not hold it."""
    lock = lock_of(path)
    try:
        if Path(lock.lock_file).exists():
            lock.acquire()
            lock.release()
    except OSError as error:
        return isinstance(error, filelock.Timeout)
    return False
