"""Files that cannot be read at any sample (MP3, Ogg, ADPCM, ...), decoded once to float WAV."""

import atexit
import functools
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import soundfile

from kamscale.errors import KamscaleError
from kamscale.io.containers import mpeg, wave
from kamscale.io.containers.header import Cut, HeaderError, check_limits
from kamscale.io.containers.wave_metadata import RIFF
from kamscale.io.location import Location, writing
from kamscale.io.pcm import SLAB_SAMPLES
from kamscale.io.streams import Codec, GuardedFile, open_ranges, read_at, seekable

_INFO_TAGS = {
    "title": b"INAM",
    "artist": b"IART",
    "album": b"IPRD",
    "date": b"ICRD",
    "genre": b"IGNR",
    "comment": b"ICMT",
    "copyright": b"ICOP",
    "tracknumber": b"ITRK",
}
_DS64_BYTES = 28
_CACHE_VERSION = 1  # part of each name, so that no other version's files are read
_OGG_FIRST_PAGE = b"OggS\0\2" + bytes(8)
_CONTAINERS = (b"RIFF", b"RIFX", b"riff", b"RF64", b"FORM", b"caff", b"OggS")


class Decoded(NamedTuple):
    """libsndfile's names for the original's format, and what was amiss in it."""

    container: str
    subtype: str
    repairs: list[str]


def decode_once(path: Location, size: int, version: str, cache: Location | None) -> tuple[Location, Decoded]:
    """The decoded copy of a file, which is made if it is not in `cache` yet."""
    key = hashlib.sha256(json.dumps([_CACHE_VERSION, str(path), size, version]).encode()).hexdigest()[:32]
    folder = _temporary_cache() if cache is None else cache
    copy, note = folder / f"{key}.decoded", folder / f"{key}.json"
    if note.exists() and copy.exists():
        return copy, Decoded(*json.loads(note.read_bytes()))
    try:
        with ExitStack() as stack:
            file, repairs = _decodable(path, size, stack)
            guarded = stack.enter_context(GuardedFile(file))
            codec = stack.enter_context(Codec(guarded))
            with _saving(copy, path) as upload, seekable(upload) as target:
                samples = _decode(codec, target)
                guarded.check()
                if codec.format != "MP3" and samples < codec.frames < 2**62:
                    raise HeaderError(f"it is damaged: only {samples} of its {codec.frames} samples decode")
            decoded = Decoded(codec.format, codec.subtype, repairs)
    except soundfile.LibsndfileError as error:
        raise HeaderError("it is damaged, or is not WAV, RF64, W64, AIFF, CAF, FLAC, MP3 or Ogg audio") from error
    with _saving(note, path) as target:
        target.write(json.dumps(decoded).encode())
    return copy, decoded


@contextmanager
def _saving(target: Location, original: Location) -> Iterator[IO[bytes]]:
    """So that a full disk is not blamed on the input."""
    try:
        with writing(target) as file:
            yield file
    except OSError as error:
        raise KamscaleError(
            f"{original.name} could not be decoded into {target.parent}: {error.strerror or error}. "
            "Make room there, or choose another work folder."
        ) from error


def _decodable(path: Location, size: int, stack: ExitStack) -> tuple[IO[bytes], list[str]]:
    file = stack.enter_context(open_ranges(path, size))
    magic = read_at(file, 0, 4)
    if magic == b"OggS":
        step = 1 << 20
        later = (read_at(file, start, step + len(_OGG_FIRST_PAGE)) for start in range(1024, size, step))
        if any(_OGG_FIRST_PAGE in piece for piece in later):
            raise HeaderError("it is a chain of several Ogg streams, and only the first would be decoded")
    may_be_mpeg = magic.startswith((b"ID3", b"\xff")) or (path.suffix.lower() == ".mp3" and magic not in _CONTAINERS)
    if not may_be_mpeg or (start := mpeg.find_frames(file, 0)) is None:
        return file, []
    return mpeg.copy_frames(file, size, start, stack.enter_context(tempfile.TemporaryFile()))


@functools.cache
def _temporary_cache() -> Path:
    folder, owner = tempfile.mkdtemp(prefix="kamscale-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # and not a fork of it
            shutil.rmtree(folder, ignore_errors=True)

    return Path(folder)


def _decode(codec: Codec, target: IO[bytes]) -> int:
    tags = codec.copy_metadata()
    info = RIFF.join((name, tags[key].encode() + b"\0") for key, name in _INFO_TAGS.items() if key in tags)

    def header_for(samples: int) -> bytes:
        """Of one size for any length: a WAV file holds a JUNK chunk where an RF64 file holds its sizes."""
        header = wave.float_header(codec.channels, codec.samplerate, samples)
        check_limits(header)
        bodies = ([(b"LIST", b"INFO" + info)] if info else []) + wave.float_bodies(header)
        cut = Cut(header, 0, samples, codec.channels, tuple(range(codec.channels)))
        short = wave.build([(b"JUNK", bytes(_DS64_BYTES)), *bodies], cut)[0]
        return short if short.startswith(b"RIFF") else wave.build(bodies, cut)[0]

    target.write(header_for(0))
    samples, slab = 0, np.empty((SLAB_SAMPLES // codec.channels, codec.channels), "<f4")
    while len(block := codec.read(out=slab)):
        target.write(block.data)
        samples += len(block)
        check_limits(wave.float_header(codec.channels, codec.samplerate, samples))
    if not samples:
        raise HeaderError("no audio could be decoded from it")
    target.seek(0)
    target.write(header_for(samples))
    return samples
