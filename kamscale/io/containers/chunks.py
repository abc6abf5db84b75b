"""Walking and joining the chunks of WAV, W64, AIFF and CAF, also where the audio's stated size is wrong."""

import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO

from kamscale.io.containers.header import Bodies, Chunk, HeaderError
from kamscale.io.limits import MAX_CHUNKS, MAX_METADATA_BYTES
from kamscale.io.streams import read_at

_PLAUSIBLE_ID = re.compile(rb"[\w ][ -~]{3}")
_KNOWN_ID = re.compile(
    rb"bext|iXML|axml|cue |LIST|list|smpl|id3 |ID3 |JUNK|junk|FLLR|PAD |levl|regn|umid|minf|chna|_PMX|cart|fmt "
    rb"|MARK|COMT|COMM|INST|NAME|ANNO|APPL|info|mark|strg|free"
)
_APPENDED_TAGS = (b"TAG", b"ID3", b"APETAGEX")
_TAIL_BYTES = 1 << 20  # how far from the end the chunks after audio of unknown size are looked for
_STRAY_BYTES = 512
_ZERO_FILL_BYTES = 1 << 16


@dataclass(frozen=True)
class Dialect:
    """How a container writes a chunk: `head` packs its id and size, and it is padded to a multiple of `align`."""

    head: struct.Struct
    align: int
    data_id: bytes
    counts_head: bool = False

    def pack_head(self, chunk_id: bytes, size: int) -> bytes:
        return self.head.pack(chunk_id, size + self.head.size * self.counts_head)

    def padding(self, size: int) -> bytes:
        return bytes(-size % self.align)

    def join(self, bodies: Iterable[tuple[bytes, bytes]]) -> bytes:
        return b"".join(self.pack_head(name, len(body)) + body + self.padding(len(body)) for name, body in bodies)

    def around_audio(self, bodies: Bodies) -> tuple[bytes, bytes]:
        """The chunks before the audio's, and those after it."""
        place = [name for name, _ in bodies].index(self.data_id)
        return self.join(bodies[:place]), self.join(bodies[place + 1 :])

    def split(self, joined: bytes) -> Bodies:
        """The whole chunks at the start of `joined`."""
        bodies, position = [], 0
        while position + self.head.size <= len(joined):
            name, size = self.head.unpack_from(joined, position)
            position += self.head.size
            if position + size > len(joined):
                break
            bodies.append((name, joined[position : position + size]))
            position += size + -size % self.align
        return bodies


class ChunkTable:
    """The chunks of a file from `start` on. `stated_end` is where the file's own header says that it ends."""

    def __init__(
        self, file: IO[bytes], size: int, dialect: Dialect, *, start: int, stated_end: int, data_size: int | None = None
    ) -> None:
        self._file, self._size, self._dialect, self._stated_end = file, size, dialect, stated_end
        self.chunks: list[Chunk] = []
        self.repairs: list[str] = []
        self.data = self._walk(start, data_size)
        check_metadata_size(chunk for chunk in self.chunks if chunk is not self.data)

    def body(self, kind: bytes, limit: int = MAX_METADATA_BYTES) -> bytes:
        """The first `limit` bytes of the first chunk of a kind, or none."""
        chunk = next((chunk for chunk in self.chunks if chunk.id[:4] == kind), None)
        return read_at(self._file, chunk.offset, min(chunk.size, limit)) if chunk else b""

    def _walk(self, position: int, data_size: int | None) -> Chunk:
        data = None
        while chunk := self._chunk_at(position):
            if chunk.id == self._dialect.data_id:
                if data is not None:
                    raise HeaderError("it holds two audio chunks")
                stated = chunk if data_size is None else chunk._replace(size=data_size)
                data = chunk = chunk._replace(size=self._true_size(stated))
            elif not self._fits(chunk) or not self._is_named(chunk):
                if data is not None and not self._is_filler(position):
                    self.repairs.append("its last metadata is damaged or cut off, and is left out")
                break
            self.chunks.append(chunk)
            if len(self.chunks) > MAX_CHUNKS:
                raise HeaderError(f"it holds more than the limit of {MAX_CHUNKS} chunks")
            position = self._after(chunk)
        if data is None:
            raise HeaderError("its header is damaged or cut off before the audio")
        return data

    def _chunk_at(self, position: int) -> Chunk | None:
        head = self._dialect.head
        if position + head.size > self._size:
            return None
        name, size = head.unpack(read_at(self._file, position, head.size))
        return Chunk(name, position + head.size, size - head.size * self._dialect.counts_head)

    def _fits(self, chunk: Chunk) -> bool:
        return 0 <= chunk.size <= self._size - chunk.offset

    def _is_named(self, chunk: Chunk) -> bool:
        return len(chunk.id) > 4 or bool(_PLAUSIBLE_ID.match(chunk.id)) or (chunk.size > 0 and self._leads_on(chunk))

    def _leads_on(self, chunk: Chunk) -> bool:
        """Whether the end of the file, or a well-known chunk, follows."""
        end = chunk.offset + chunk.size
        padded = end + -chunk.size % self._dialect.align
        return self._fits(chunk) and (padded >= self._size or bool(_KNOWN_ID.match(read_at(self._file, padded, 4))))

    def _after(self, chunk: Chunk) -> int:
        """Where the next chunk starts. Some programs leave out the padding, and libsndfile adds some to CAF."""
        end = chunk.offset + chunk.size
        proper = end + -chunk.size % self._dialect.align
        other = end if proper > end else end + chunk.size % 2
        if other == proper or self._starts_chunk(proper):
            return proper
        return other if other == self._size or self._starts_chunk(other) else proper

    def _starts_chunk(self, position: int) -> bool:
        """Whether a chunk starts here and not audio, which may look like one by chance, but hardly like two."""
        chunk = self._chunk_at(position)
        if chunk is None:
            return False
        if _KNOWN_ID.match(chunk.id) or chunk.id == self._dialect.data_id:
            return True
        if not (self._fits(chunk) and self._is_named(chunk)):
            return False
        end = chunk.offset + chunk.size + -chunk.size % self._dialect.align
        following = self._chunk_at(end)
        return (
            following is None
            or following.id == self._dialect.data_id
            or (self._fits(following) and self._is_named(following))
            or (chunk.size < _TAIL_BYTES and (self._is_filler(end) or bool(_PLAUSIBLE_ID.match(following.id))))
        )

    def _is_filler(self, position: int) -> bool:
        """Whether the rest of the file is a tag that a player appended, or zeros that fill a block."""
        rest = read_at(self._file, position, _ZERO_FILL_BYTES)
        is_short = len(rest) < _ZERO_FILL_BYTES
        return (rest.startswith(_APPENDED_TAGS) and position >= self._stated_end) or (is_short and not any(rest))

    def _ends_audio(self, data: Chunk) -> bool:
        if not self._fits(data):
            return False
        end = self._after(data)
        left = self._size - end
        if left <= 0 or self._starts_chunk(end):
            return True
        if left < self._dialect.head.size:
            return self._stated_end != self._size
        is_finalised = data.size > self._dialect.head.size and 0 <= end - self._stated_end < self._dialect.align
        return is_finalised and (left < _STRAY_BYTES or self._is_filler(end))

    def _true_size(self, data: Chunk) -> int:
        """The audio's size: as stated, or wrapped around at 4 GiB, or else all up to the closing chunks."""
        if self._ends_audio(data):
            return data.size
        room = self._size - data.offset
        wrapped = data._replace(size=data.size + (room - data.size) // 2**32 * 2**32)
        if wrapped.size > data.size and self._ends_audio(wrapped):
            self.repairs.append("it is larger than its header can state; all of its audio was recovered")
            return wrapped.size
        size = self._closing_chunks(data.offset) - data.offset
        if size < data.size and self._stated_end > self._size and data.size not in (2**31 - 1, 2**32 - 1):
            self.repairs.append(
                "it is shorter than its header says, so it was cut off; the audio that is there is used"
            )
        elif data.size != -1:  # CAF's way to say "up to the end"
            self.repairs.append("its header was never finalised, or states a wrong size; its audio was recovered")
        return size

    def _closing_chunks(self, data_offset: int) -> int:
        """Where a run of chunks starts that ends with the file, or else the end of the file."""
        tail_offset = max(data_offset, self._size - _TAIL_BYTES)
        tail = read_at(self._file, tail_offset, _TAIL_BYTES)
        starts = [tail_offset + match.start() for match in _KNOWN_ID.finditer(tail)][-MAX_CHUNKS:]
        for start in starts:
            if (chunk := self._chunk_at(start)) and self._fits(chunk) and self._starts_chunk(start):
                return start
        return self._size


def check_metadata_size(chunks: Iterable[Chunk]) -> None:
    total = sum(chunk.size for chunk in chunks)
    if total > MAX_METADATA_BYTES:
        raise HeaderError(
            f"its metadata takes {total / 1e6:.0f} MB, and the limit is {MAX_METADATA_BYTES / 1e6:.0f} MB"
        )


def patched(body: bytes, layout: str, offset: int, *values: int) -> bytes:
    """`body` with a field overwritten, if it is long enough to have that field."""
    field = struct.pack(layout, *values)
    return body[:offset] + field + body[offset + len(field) :] if offset + len(field) <= len(body) else body
