"""What a computation may use. These settings change cost, never the result."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from kamscale.errors import KamscaleError, require_one_of
from kamscale.io.location import Location, LocationLike, locate
from kamscale.units import parse_bytes, parse_seconds


@dataclass(frozen=True)
class Resources:
    memory_bytes: int | None = None
    workers: int | None = None
    chunk_s: float | None = None
    stft: str = "auto"
    work_dir: Location | None = None
    progress: bool = False


_current: ContextVar[Resources | None] = ContextVar("resources", default=None)


def current() -> Resources:
    return _current.get() or Resources()


@contextmanager
def resources(
    *,
    memory: str | float | None = None,
    workers: int | None = None,
    chunk: str | float | None = None,
    stft: str | None = None,
    work_dir: LocationLike | None = None,
    progress: bool | None = None,
) -> Iterator[None]:
    """Set what kamscale may use inside a `with` block. This changes cost, never the result.

    Args:
        memory: The budget, such as `"1GB"`, from which chunk size and concurrency follow. By default a quarter of the
            machine's memory. With a Dask client it is the most that one worker may use.
        workers: How many threads, without a Dask client. By default one a core.
        chunk: The longest stretch of audio that one task takes, in seconds. The budget may lower it.
        stft: `"store"` keeps spectra on disk between passes, and `"stream"` transforms again in each. `"auto"` stores
            where that is faster, if they fit in a tenth of the free disk.
        work_dir: A folder or URL for intermediate results, which every worker must see. By default runs from files to
            files use their output folder, and other calls a temporary folder that goes when Python exits.
        progress: Whether to show each pass on standard error.
    """
    changes: dict[str, Any] = {"workers": workers, "stft": stft, "progress": progress}
    if memory is not None:
        changes["memory_bytes"] = parse_bytes(memory, "memory")
    if workers is not None and not 1 <= workers <= 4096:
        raise KamscaleError(f"workers is {workers}, but must be from 1 to 4096.")
    if chunk is not None:
        changes["chunk_s"] = parse_seconds(chunk, "chunk")
        if changes["chunk_s"] < 0.01:
            raise KamscaleError(f"chunk is {chunk!r}, but must be 0.01 seconds or more. Try 10.")
    if stft is not None:
        require_one_of("stft", stft, ("auto", "store", "stream"))
    if work_dir is not None:
        changes["work_dir"] = locate(work_dir)
    token = _current.set(replace(current(), **{name: value for name, value in changes.items() if value is not None}))
    try:
        yield
    finally:
        _current.reset(token)
