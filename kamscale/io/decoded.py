"""Files that cannot be read at any sample (MP3, Ogg, ADPCM, ...), decoded once to float WAV."""

import atexit
import functools
import hashlib
import io
import os
import shutil
import struct
import tempfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from kamscale.io.containers import wave
from kamscale.io.containers.flac import id3_size
from kamscale.io.containers.header import Cut, HeaderError
from kamscale.io.containers.wave_metadata import RIFF
from kamscale.io.limits import MAX_HOURS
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
_WIDEST_BITRATE_RATIO = 64  # of the largest MPEG frame to the smallest, and a little more


def decode_once(path: Location, size: int, version: str, cache: Location | None) -> tuple[Location, str, str]:
    """The decoded copy of a file, made if it is not in `cache` yet; and libsndfile's names for the file's format."""
    key = hashlib.sha256(f"{path}\n{size}\n{version}".encode(errors="surrogateescape")).hexdigest()[:32]
    copy = (_temporary_cache() if cache is None else cache) / f"{key}.decoded"
    try:
        with open_ranges(path, size) as file, GuardedFile(_whole(file, size)) as guarded, Codec(guarded) as codec:
            if not copy.exists():
                with writing(copy) as upload, seekable(upload) as target:
                    _decode(codec, target)
                    guarded.check()
            return copy, codec.format, codec.subtype
    except soundfile.LibsndfileError as error:
        raise HeaderError("it is damaged, or is not WAV, RF64, W64, AIFF, CAF, FLAC, MP3 or Ogg audio") from error


@functools.cache
def _temporary_cache() -> Path:
    folder, owner = tempfile.mkdtemp(prefix="kamscale-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # and not a fork of it
            shutil.rmtree(folder, ignore_errors=True)

    return Path(folder)


def _decode(codec: Codec, target: IO[bytes]) -> None:
    tags = codec.copy_metadata()
    info = RIFF.join((name, tags[key].encode() + b"\0") for key, name in _INFO_TAGS.items() if key in tags)

    def header_for(samples: int) -> bytes:
        """Of one size for any length: a WAV file holds a JUNK chunk where an RF64 file holds its sizes."""
        header = wave.float_header(codec.channels, codec.samplerate, samples)
        bodies = ([(b"LIST", b"INFO" + info)] if info else []) + wave.float_bodies(header)
        cut = Cut(header, 0, samples, codec.channels, tuple(range(codec.channels)))
        short = wave.build([(b"JUNK", bytes(_DS64_BYTES)), *bodies], cut)[0]
        return short if short.startswith(b"RIFF") else wave.build(bodies, cut)[0]

    target.write(header_for(0))
    samples, slab = 0, np.empty((SLAB_SAMPLES // codec.channels, codec.channels), "<f4")
    while len(block := codec.read(out=slab)):
        target.write(block.data)
        samples += len(block)
        if samples > MAX_HOURS * 3600 * codec.samplerate:
            raise HeaderError(f"it is longer than the limit of {MAX_HOURS} hours")
    if not samples:
        raise HeaderError("no audio could be decoded from it")
    target.seek(0)
    target.write(header_for(samples))


def _whole(file: IO[bytes], size: int) -> Any:
    """The file in a form that libsndfile reads to its end.

    It stops at the length that an MP3's Xing header states, or else at a guess from the first frame's bitrate.
    """
    origin = id3_size(read_at(file, 0, 10))
    frame = read_at(file, origin, 64)
    if len(frame) < 64 or frame[0] != 0xFF or frame[1] < 0xE0:
        return file
    tag = max(frame.find(b"Xing"), frame.find(b"Info"))
    if tag < 0:
        return _Overstated(file, size)
    flags, _, stated_size = struct.unpack_from(">3I", frame.ljust(80, b"\0"), tag + 4)
    is_joined = flags & 3 == 3 and size - origin > stated_size + 4096  # several files, end to end
    return _Overstated(file, size, hidden=origin + tag) if is_joined or not flags & 1 else file


class _Overstated(io.RawIOBase):
    """Claims to be far longer than it is, yet ends where the file does. Four bytes at `hidden` read as zeros."""

    def __init__(self, file: IO[bytes], size: int, hidden: int | None = None) -> None:
        self._file, self._claimed, self._hidden, self._position = file, size * _WIDEST_BITRATE_RATIO, hidden, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._claimed)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        start = self._position
        is_looking_for_a_tag = start >= self._claimed - 128
        data = bytearray(min(len(buffer), 128) if is_looking_for_a_tag else read_at(self._file, start, len(buffer)))
        if self._hidden is not None:
            for position in range(max(self._hidden, start), min(self._hidden + 4, start + len(data))):
                data[position - start] = 0
        buffer[: len(data)] = bytes(data)
        self._position += len(data)
        return len(data)
