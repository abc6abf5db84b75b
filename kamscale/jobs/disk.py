"""The disk that a run takes, and what to say when a disk fails it."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from kamscale.engine.export import stages_in_place
from kamscale.engine.transform import require_disk
from kamscale.errors import StoppedError
from kamscale.io.location import Location
from kamscale.jobs.outputs import Planned


def disk_bytes(planned: Sequence[Planned], folder: Location) -> tuple[int, int]:
    """The bytes of the finished files at most, and those of the audio that waits beside them."""
    files = [one.file for one in planned]
    staged = [file for file in files if not (file.is_raw and stages_in_place(folder))]
    return sum(file.size_bytes for file in files), sum((file.stop - file.start) * file.frame_bytes for file in staged)


def require_room(planned: Sequence[Planned], work_bytes: int, folder: Location, desk: Location, work: Location) -> None:
    """Refuse a run that the disks cannot hold. What an earlier try left in `desk` and `work` is there already."""
    final_bytes, staged_bytes = disk_bytes(planned, folder)
    if stages_in_place(folder):
        final_bytes, staged_bytes = final_bytes + staged_bytes, 0
    work_bytes += staged_bytes
    if work == desk:
        final_bytes, work_bytes = final_bytes + work_bytes, 0
    require_disk(folder, final_bytes - _allocated_bytes(desk))
    require_disk(work, work_bytes - _allocated_bytes(work))


def _allocated_bytes(folder: Location) -> int:
    """What an earlier try has taken of the disk. Its unfinished files are sparse."""
    if not isinstance(folder, Path):
        return 0
    statuses = [file.stat() for file in folder.rglob("*") if file.is_file()]
    return sum(min(status.st_size, 512 * getattr(status, "st_blocks", status.st_size)) for status in statuses)


@contextmanager
def explaining_disk_errors(folder: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise StoppedError(
                f"Writing to {folder} failed: {error.strerror}. Free some space, then run the same command again: "
                "it goes on from the finished chunks."
            ) from error
        raise StoppedError(
            f"{error.filename or folder} cannot be used: {error.strerror or error}. Check the path and permissions, "
            "then run the same command again."
        ) from error
