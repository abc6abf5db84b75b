"""Which files a Dataset becomes."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

import xarray as xr

from kamscale.engine.budget import Span
from kamscale.engine.combine import Delayed, StemsWithinFullScale
from kamscale.engine.datasets import audio_of, channel_labels, start_sample
from kamscale.engine.export import Export
from kamscale.engine.signals import Audio
from kamscale.errors import KamscaleError
from kamscale.io.outputs import OutputFile, plain_output, plan_outputs
from kamscale.methods.recording import take_of, tracks_of

RESIDUAL_FOLDER = "residual"


@dataclass(frozen=True)
class Planned:
    """An output, and what it holds: the `tracks` of one `source`, or of the result or the residual of a de-bleed."""

    file: OutputFile
    tracks: tuple[str, ...]
    source: str | None = None
    is_residual: bool = False


def plan_files(
    dataset: xr.Dataset, span: Span | None = None, *, sources: tuple[str, ...] | None = None, residual: bool = False
) -> list[Planned]:
    """One output for each file behind `span` of a Dataset's samples, and for each of its sources.

    `sources` plans the stems of a mix before they exist. A mix of one file gives `<source>.<suffix>`, and a mix of
    several gives `<source>/<file>`.
    """
    names = channel_labels(dataset)["channel"]
    if sources is None and "source" in dataset.coords:
        sources = tuple(map(str, dataset["source"].values.reshape(-1)))
    files = _files_of(dataset, span or Span(0, audio_of(dataset).samples))
    planned = [Planned(file, tuple(names[row] for row in file.rows)) for file in files]
    if sources is not None:
        planned = [
            replace(one, file=_stem_file(one.file, source, number * len(names), alone=len(files) == 1), source=source)
            for number, source in enumerate(sources)
            for one in planned
        ]
    if residual:
        rows = audio_of(dataset).rows
        planned += [
            replace(one, file=_moved(one.file, f"{RESIDUAL_FOLDER}/{one.file.name}", rows), is_residual=True)
            for one in planned
        ]
    folded = [one.file.name.casefold() for one in planned]
    if twice := [one.file.name for one in planned if folded.count(one.file.name.casefold()) > 1]:
        raise KamscaleError(f"Two outputs would be named {twice[0]}. Give the tracks or sources distinct names.")
    return planned


def export_of(result: xr.Dataset, planned: list[Planned], original: xr.Dataset | None = None) -> Export:
    audio = _on_the_takes_timeline(result)
    if (sources := result.sizes.get("source", 1)) > 1:
        full_scale = {row: one.file.full_scale or math.inf for one in planned for row in one.file.rows}
        audio = StemsWithinFullScale(
            audio, tuple(full_scale.get(row, math.inf) for row in range(audio.rows // sources))
        )
    compared = None if original is None else _on_the_takes_timeline(original)
    return Export(audio, tuple(one.file for one in planned), compared)


def _files_of(dataset: xr.Dataset, span: Span) -> list[OutputFile]:
    """Outputs whose `rows` count the Dataset's channels."""
    start, stop = (start_sample(dataset) + sample for sample in span)
    if start >= stop:
        raise KamscaleError("There is no audio to write: the recording or the selected range is empty.")
    if (take := take_of(dataset)) is None:
        names, rate = channel_labels(dataset)["channel"], audio_of(dataset).sample_rate
        groups = (
            {"audio": range(len(names))} if "source" in dataset.coords else {n: [row] for row, n in enumerate(names)}
        )
        plain = [
            plain_output(f"{_file_name(name)}.wav", rate, tuple(rows), stop - start) for name, rows in groups.items()
        ]
        return [replace(file, start=start, stop=stop) for file in plain]
    take_rows = [take.tracks.index(track) for track in tracks_of(dataset)]
    files = plan_outputs(take, start, stop, None if len(take_rows) == len(take.tracks) else sorted(take_rows))
    if not files:
        raise KamscaleError("No file of the take has audio in that range. Choose another.")
    return [replace(file, rows=tuple(take_rows.index(row) for row in file.rows)) for file in files]


def _stem_file(file: OutputFile, source: str, first_row: int, *, alone: bool) -> OutputFile:
    tail = PurePosixPath(file.name).suffix if alone else f"/{file.name}"
    return _moved(file, _file_name(source) + tail, first_row)


def _moved(file: OutputFile, name: str, first_row: int) -> OutputFile:
    return replace(file, name=name, rows=tuple(first_row + row for row in file.rows))


def _file_name(text: str) -> str:
    """A user's name for a source or track, as one visible file name on any system."""
    return re.sub(r'^\.|[\x00-\x1f/\\:*?"<>|]', "_", text) or "_"


def _on_the_takes_timeline(dataset: xr.Dataset) -> Audio:
    audio, offset = audio_of(dataset), start_sample(dataset)
    return Delayed(audio, offset) if offset else audio
