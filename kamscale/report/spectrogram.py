"""Spectra of any length, reduced to the pixels of a picture: columns of time, and bands of equal musical width."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kamscale.dsp.stft import Framing, power
from kamscale.engine.budget import Span, plan_chunks
from kamscale.engine.passes import map_tasks
from kamscale.engine.signals import Spectra

COLOUR_MAP = "magma"
FRAME_S = 0.043
RANGE_DB = 80

_LOWEST_HZ, _HIGHEST_HZ = 40.0, 20_000.0
_SILENCE = 1e-20


@dataclass(frozen=True)
class Grid:
    """The `frames` of a signal, shared out among `columns`, and its bins among `bands`."""

    framing: Framing
    frames: Span
    columns: int
    bands: int

    @classmethod
    def over(cls, framing: Framing, samples: Span, *, most_columns: int, bands: int) -> "Grid":
        """The frames whose centres lie in `samples`, or at least one."""
        first, last = (-(-(sample + framing.size // 2) // framing.hop) - 1 for sample in samples)
        frames = Span(first, max(last, first + 1))
        return cls(framing, frames, min(most_columns, frames.stop - frames.start), bands)

    def column_of(self, frames: Span) -> np.ndarray:
        return (np.arange(*frames) - self.frames.start) * self.columns // (self.frames.stop - self.frames.start)

    def sums(self, spectra: Spectra, frames: Span) -> np.ndarray:
        """The power of some of the frames, summed in the columns that they touch: `(row, column, band)`."""
        starts = np.flatnonzero(np.diff(self.column_of(frames), prepend=-1))
        by_column = np.add.reduceat(power(spectra.read(*frames)), starts, axis=1)
        return by_column @ band_weights(self.framing, self.bands) / (self.framing.size / 4) ** 2

    def means(self, sums: np.ndarray) -> np.ndarray:
        """The mean power from the `sums` of all frames. A full-scale sine has 1 in its bin."""
        return sums / np.bincount(self.column_of(self.frames))[:, None]


def mean_power(spectra: Spectra, grid: Grid) -> np.ndarray:
    """`(row, column, band)`, chunk by chunk."""
    sums = np.zeros((spectra.rows, grid.columns, grid.bands))
    chunks = plan_chunks(
        spectra,
        lambda count: spectra.peak_bytes(count) + spectra.bytes_of(count) + 16 * grid.bands * grid.framing.bins,
        span=grid.frames,
        held_bytes=3 * sums.nbytes,
    )
    parts = map_tasks(
        "Drawing", partial(grid.sums, spectra), chunks.spans, task_bytes=chunks.task_bytes, held_bytes=3 * sums.nbytes
    )
    for span, part in zip(chunks.spans, parts, strict=True):
        first = grid.column_of(span)[0]
        sums[:, first : first + part.shape[1]] += part
    return grid.means(sums)


def band_edges_hz(sample_rate: int, bands: int) -> np.ndarray:
    return np.geomspace(_LOWEST_HZ, min(sample_rate / 2, _HIGHEST_HZ), bands + 1)


def band_weights(framing: Framing, bands: int) -> np.ndarray:
    """`(bin, band)`: each band is the mean of its bins, or interpolates between two where it is narrower than one."""
    edges = band_edges_hz(framing.sample_rate, bands) / framing.bin_hz
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.maximum(np.diff(edges), 1)
    weights = np.clip((widths + 1) / 2 - np.abs(np.arange(framing.bins)[:, None] - centres), 0, 1)
    return (weights / weights.sum(axis=0)).astype(np.float32)


def power_db(values: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(values, _SILENCE))


def frequency_label(hertz: float) -> str:
    return f"{hertz / 1000:g}k" if hertz >= 1000 else f"{hertz:g}"
