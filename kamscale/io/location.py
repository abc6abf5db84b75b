"""Local paths and fsspec URLs behind one pathlib interface."""

import math
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeAlias

from upath import UPath

from kamscale.errors import KamscaleError

Location: TypeAlias = Path | UPath
LocationLike: TypeAlias = str | os.PathLike[str] | UPath

_URL = re.compile(r"(?P<scheme>[A-Za-z][A-Za-z0-9+.-]+)://(?P<login>[^/]*@|[^/]*:[^@]*@)?")
_SIGNED = re.compile(r"\?.*(signature|token|credential|secret|key|sig)[^=&]*=", re.IGNORECASE)


def locate(place: LocationLike) -> Location:
    """An absolute location, which means the same in a worker with another working folder."""
    text = (str(place) if isinstance(place, UPath) else os.fspath(place)).removeprefix("file://")
    url = _URL.match(text)
    if url is None:
        return Path(os.path.abspath(os.path.expanduser(text)))  # noqa: PTH100, PTH111 (keeps a link's own name)
    if url["login"] or _SIGNED.search(text):
        raise KamscaleError(
            f"A {url['scheme']}:// address holds credentials, which would end up in logs and run records. "
            "Leave them out, and give them in the environment or in the provider's own settings file."
        )
    try:
        remote = UPath(text, use_listings_cache=False)  # other machines write there too
        remote.fs  # noqa: B018 (imports the driver)
    except (ImportError, ValueError) as error:
        remedy = 'Install the s3 extra: pip install ".[s3]".' if url["scheme"] == "s3" else "Install its fsspec driver."
        raise KamscaleError(f"{text} cannot be opened: {error}. {remedy}") from error
    return remote


def is_local(place: Location) -> bool:
    return isinstance(place, Path)


@contextmanager
def writing(target: Location) -> Iterator[IO[bytes]]:
    """Write a file that appears under its name only when whole. Two writers of one name do no harm."""
    if not isinstance(target, Path):
        upload = target.fs.open(target.path, "wb")
        try:
            yield upload
        except BaseException:
            upload.discard()
            upload.closed = True  # or garbage collection would finish the upload
            raise
        upload.close()
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("w+b") as file:
            yield file
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_whole(target: Location, data: bytes | memoryview) -> None:
    with writing(target) as file:
        file.write(data)


def children(folder: Location) -> list[Location]:
    """What is in a folder, which need not exist."""
    try:
        return list(folder.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []


def remove_tree(folder: Location) -> None:
    """Remove a folder that kamscale made, if it is there."""
    if isinstance(folder, Path):
        shutil.rmtree(folder, ignore_errors=True)
    else:
        with suppress(FileNotFoundError):
            folder.fs.rm(folder.path, recursive=True)


def free_bytes(place: Location) -> float:
    """The room on the disk that holds `place`, or would hold it. An object store has no limit."""
    if not isinstance(place, Path):
        return math.inf
    return shutil.disk_usage(next(folder for folder in (place, *place.parents) if folder.exists())).free
