"""One run at a time in one place."""

import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import filelock
import psutil

from kamscale.errors import StoppedError
from kamscale.io.location import Location, write_whole

_LEASE_S = 60.0


def exclusive(lock: Location, guarded: Location) -> AbstractContextManager[None]:
    """Hold `lock` for the block, or refuse at once. A holder that died does not count."""
    return _file_lock(lock, guarded) if isinstance(lock, Path) else _lease(lock, guarded)


@contextmanager
def _file_lock(lock: Path, guarded: Location) -> Iterator[None]:
    lock.parent.mkdir(parents=True, exist_ok=True)
    held = filelock.FileLock(lock, timeout=0)
    try:
        held.acquire()
    except filelock.Timeout:
        raise _busy(guarded) from None
    except NotImplementedError:  # some cluster file systems are mounted without locks
        with _lease(lock, guarded):
            yield
        return
    try:
        yield
    finally:
        with suppress(OSError):  # Windows cannot remove it while it is held, and does so on release
            lock.unlink()
        held.release()


@contextmanager
def _lease(lock: Location, guarded: Location) -> Iterator[None]:
    """Where there are no locks, a note that its holder keeps fresh. Two that start in one instant can both pass."""
    if _is_leased(lock):
        raise _busy(guarded)

    def renew() -> None:
        write_whole(lock, json.dumps({"host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}).encode())

    def keep_fresh() -> None:
        while not released.wait(_LEASE_S / 4):
            with suppress(OSError):
                renew()

    released = threading.Event()
    renew()
    renewer = threading.Thread(target=keep_fresh, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        lock.unlink(missing_ok=True)


def _is_leased(lock: Location) -> bool:
    try:
        holder = json.loads(lock.read_bytes())
        has_died = holder["host"] == socket.gethostname() and not psutil.pid_exists(holder["pid"])
        return time.time() - holder["time"] < _LEASE_S and not has_died
    except (FileNotFoundError, ValueError, KeyError):
        return False


def _busy(guarded: Location) -> StoppedError:
    return StoppedError(f"Another kamscale run is writing to {guarded}. Wait for it to end, or choose another place.")
