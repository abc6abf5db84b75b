"""The last pass of a run: from lazy audio to whole files, by chunks that are done once."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from dask.tokenize import tokenize

from kamscale.engine import cluster
from kamscale.engine.budget import Chunks, Span, plan_chunks, split
from kamscale.engine.passes import map_tasks
from kamscale.engine.progress import note
from kamscale.engine.scratch import Scratch, scratch
from kamscale.engine.signals import Audio
from kamscale.engine.staging import BLOCK_BYTES, InPlace, Pieces, Staging, overlap
from kamscale.io.location import Location, is_local

if TYPE_CHECKING:
    from kamscale.io.outputs import OutputFile

_UPLOAD_BYTES = 120_000_000  # fsspec gathers a part of 50 MB, and copies it


@dataclass(frozen=True)
class Export:
    """What to write. An output's `rows` count through `audio`, and then on through `original` minus `audio`."""

    audio: Audio
    outputs: tuple["OutputFile", ...]
    original: Audio | None = None

    @property
    def span(self) -> Span:
        return Span(min(output.start for output in self.outputs), max(output.stop for output in self.outputs))

    def chunks(self, held_bytes: int = 0, preferred_s: float = 10.0) -> Chunks:
        return plan_chunks(self.audio, self.task_bytes, span=self.span, held_bytes=held_bytes, preferred_s=preferred_s)

    def task_bytes(self, count: int) -> int:
        widest = max(len(output.rows) for output in self.outputs)
        encoding = count * (sum(output.frame_bytes for output in self.outputs) + 12 * widest)
        comparing = self.original.peak_bytes(count) if self.original else 0
        return max(self.audio.peak_bytes(count), self.audio.bytes_of(count) + comparing + encoding)


@dataclass(frozen=True)
class Rendered:
    """Whole files at `ready`, one an output, and what was measured on the way.

    Attributes:
        energy: Sums of squares, `(3, row)`: of the audio, the original, and their difference. Without an original the
            last two are 0.
        clipped: For each output, how many samples were limited to full scale.
    """

    ready: list[Location]
    energy: np.ndarray
    clipped: np.ndarray


def finishing_bytes(folder: Location) -> int:
    """The memory of the task that makes one whole file."""
    return 6 * BLOCK_BYTES + (0 if is_local(folder) else _UPLOAD_BYTES)


def stages_in_place(folder: Location) -> bool:
    return is_local(folder) and cluster.active_client() is None


def render(
    export: Export, chunks: Chunks, folder: Location, desk: Location, *, title: str, held_bytes: int
) -> Rendered:
    """Make the files for `folder`, going on from what an earlier run of the same job left.

    Local files are left in `desk`, on the same disk, for the caller to rename. An upload appears when whole, so it
    goes straight to its name.
    """
    outputs = export.outputs
    key = tokenize(export.audio, [(output.name, output.rows, output.start, output.stop) for output in outputs])
    desk = desk / f"export-{key}"
    staging: Staging
    if stages_in_place(folder):
        assert isinstance(desk, Path)
        markers = Scratch(desk / "done")
        staging = InPlace(desk, outputs, tuple(len(output.header()) if output.is_raw else 0 for output in outputs))
    else:
        markers = scratch("pieces", key).child("done")
        staging = Pieces(markers.path.parent, outputs)
    ready = [desk / f"{n}.ready" if is_local(folder) else folder / output.name for n, output in enumerate(outputs)]
    uploads = Scratch(desk / "uploaded")
    uploaded = uploads.names()
    unfinished = [n for n, file in enumerate(ready) if not (file.exists() and (is_local(file) or str(n) in uploaded))]

    marks = _surviving_marks(markers, staging, unfinished)
    todo = _gaps(export.span, sorted(marks), chunks.length)
    if marks:
        done = sum(stop - start for start, stop in marks) / (export.span.stop - export.span.start)
        note(f"Resuming: {done:.0%} of the audio is done already.")
    task = _RenderChunk(export, staging, markers)
    made = map_tasks(title, task, todo, task_bytes=chunks.task_bytes, held_bytes=held_bytes)
    marks |= dict(zip(todo, made, strict=True))

    spans = sorted(marks)
    map_tasks(
        "Writing files", _FinishFile(staging, spans, ready, uploads), unfinished, task_bytes=finishing_bytes(folder)
    )
    energy = sum((marks[span]["energy"] for span in spans), np.zeros((3, export.audio.rows)))
    return Rendered(ready, energy, sum((marks[span]["clipped"] for span in spans), np.zeros(len(outputs), int)))


@dataclass(frozen=True)
class _RenderChunk:
    export: Export
    staging: Staging
    markers: Scratch

    def __call__(self, span: Span) -> dict[str, np.ndarray]:
        outputs, original = self.export.outputs, self.export.original
        audio = self.export.audio.read(*span)
        rows, energy = list(audio), np.zeros((3, len(audio)))
        energy[0] = _energy(audio)
        if original is not None:
            removed = original.read(*span)
            energy[1] = _energy(removed)
            removed -= audio
            energy[2] = _energy(removed)
            rows += list(removed)
        encoded, clipped, checksums = {}, np.zeros(len(outputs), int), np.full(len(outputs), -1)
        for number, output in enumerate(outputs):
            start, stop = overlap(span, output)
            if start < stop:
                samples = np.stack([rows[row][start - span.start : stop - span.start] for row in output.rows])
                encoded[number], limited = output.encode(samples, start)
                clipped[number], checksums[number] = limited.sum(), zlib.crc32(encoded[number].data)
        self.staging.write(span, encoded)
        mark = {"energy": energy, "clipped": clipped, "checksums": checksums}
        self.markers.save(f"{span.start}-{span.stop}", **mark)
        return mark


@dataclass(frozen=True)
class _FinishFile:
    staging: Staging
    spans: list[Span]
    ready: list[Location]
    uploads: Scratch

    def __call__(self, number: int) -> None:
        self.staging.finish(number, self.spans, self.ready[number])
        if not is_local(self.ready[number]):
            self.uploads.save(str(number))


def _energy(audio: np.ndarray) -> list[float]:
    return [float(np.dot(row, row)) for row in audio]  # unlike `@`, it releases the GIL


def _surviving_marks(
    markers: Scratch, staging: Staging, unfinished: Sequence[int]
) -> dict[Span, dict[str, np.ndarray]]:
    """The markers of chunks that are whole and do not overlap: an earlier run may have cut its chunks otherwise."""
    saved = {Span(*map(int, name.split("-"))): markers.load_if_whole(name) for name in markers.names()}
    found = {span: mark for span, mark in saved.items() if mark is not None}
    checksums = {
        span: {number: int(mark["checksums"][number]) for number in unfinished if mark["checksums"][number] >= 0}
        for span, mark in found.items()
    }
    marks, reached = {}, -1
    for span in sorted(staging.intact(checksums)):
        if span.start >= reached:
            marks[span], reached = found[span], span.stop
    return marks


def _gaps(whole: Span, done: Sequence[Span], length: int) -> list[Span]:
    starts, stops = [whole.start, *(span.stop for span in done)], [*(span.start for span in done), whole.stop]
    return [span for start, stop in zip(starts, stops, strict=True) for span in split(start, stop, length)]
