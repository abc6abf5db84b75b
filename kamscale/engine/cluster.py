"""Running on Dask's distributed scheduler. Nothing here imports it unless a client exists."""

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from kamscale.engine.progress import note
from kamscale.errors import StoppedError

_USABLE_SHARE = 0.8  # Dask pauses a worker at this share of its memory limit
_POLL_S = 0.5
_WORKERS_FRESH_S = 1.0


def active_client() -> Any:
    """The Dask client of this process, if there is one and this is not inside one of its tasks."""
    if "distributed" not in sys.modules:
        return None
    import distributed

    try:
        return None if _in_worker() else distributed.default_client()
    except ValueError:
        return None


def worker_memory_bytes() -> int | None:
    """What the smallest worker may use."""
    limits = [worker["memory_limit"] for worker in workers().values() if worker["memory_limit"]]
    return int(_USABLE_SHARE * min(limits)) if limits else None


def worker_threads() -> int | None:
    return max((worker["nthreads"] for worker in workers().values()), default=None)


def total_threads() -> int | None:
    return sum(worker["nthreads"] for worker in workers().values()) or None


def workers() -> dict[str, dict[str, Any]]:
    return {}


def prepare_worker() -> None:
    pass


def _in_worker() -> bool:
    return False
