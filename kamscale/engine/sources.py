"""The signals at the bottom of a chain: audio files, and arrays."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import dask
import numpy as np

from kamscale.dsp.stft import Framing
from kamscale.engine.signals import Audio, Spectra
from kamscale.errors import KamscaleError

if TYPE_CHECKING:
    from kamscale.io.take import Take


@dataclass(frozen=True)
class TakeAudio(Audio):
    """The tracks `chosen` of a take's files; all of them by default."""

    take: "Take"
    chosen: tuple[int, ...] | None = None

    def __dask_tokenize__(self) -> object:
        return self.take.identity(), self.chosen

    @property
    def rows(self) -> int:
        return len(self.take.tracks if self.chosen is None else self.chosen)

    @property
    def samples(self) -> int:
        return self.take.samples

    @property
    def sample_rate(self) -> int:
        return self.take.sample_rate

    def peak_bytes(self, count: int) -> int:
        decoding = 8 * count * max(file.channels for file in self.take.files)
        return self.bytes_of(count) + decoding

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self.take.read(start, stop, self.chosen)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._read(start, stop)  # a take pads by itself, without a copy

    def _select(self, rows: tuple[int, ...]) -> Audio:
        return replace(self, chosen=rows if self.chosen is None else tuple(self.chosen[row] for row in rows))


@dataclass(frozen=True)
class ArrayAudio(Audio):
    """A NumPy or Dask array `(row, sample)`."""

    array: Any
    rate: int

    @property
    def rows(self) -> int:
        return self.array.shape[0]

    @property
    def samples(self) -> int:
        return self.array.shape[1]

    @property
    def sample_rate(self) -> int:
        return self.rate

    def peak_bytes(self, count: int) -> int:
        return 3 * self.bytes_of(count) + _block_bytes(self.array)

    def _read(self, start: int, stop: int) -> np.ndarray:
        return _finite_copy(self.array[:, start:stop], np.float32, start * self.step_s)

    def _select(self, rows: tuple[int, ...]) -> Audio:
        return replace(self, array=self.array[list(rows)])


@dataclass(frozen=True)
class ArraySpectra(Spectra):
    """A NumPy or Dask array `(row, frame, bin)`, of a recording that is `audio_samples` long."""

    array: Any
    frame_layout: Framing
    audio_samples: int

    @property
    def rows(self) -> int:
        return self.array.shape[0]

    @property
    def samples(self) -> int:
        return self.audio_samples

    @property
    def framing(self) -> Framing:
        return self.frame_layout

    def peak_bytes(self, count: int) -> int:
        return 3 * self.bytes_of(count) + _block_bytes(self.array)

    def _read(self, start: int, stop: int) -> np.ndarray:
        return _finite_copy(self.array[:, start:stop], np.complex64, start * self.step_s)

    def _select(self, rows: tuple[int, ...]) -> Spectra:
        return replace(self, array=self.array[list(rows)])


def _block_bytes(array: Any) -> int:
    """Room for the Dask blocks that overhang a read."""
    return 0 if isinstance(array, np.ndarray) else 3 * int(np.prod(array.chunksize)) * array.dtype.itemsize


def _finite_copy(array: Any, dtype: type, start_s: float) -> np.ndarray:
    # A Dask array is computed inside the task that reads it, so that the pass stays flat.
    computed = array if isinstance(array, np.ndarray) else array.compute(scheduler=dask.get)
    values: np.ndarray = np.array(computed, dtype, order="C")
    if not np.isfinite(values).all():
        row = int(np.argwhere(~np.isfinite(values))[0, 0])
        raise KamscaleError(
            f"Row {row} of the array holds NaN or infinite values soon after {start_s:.1f} s. "
            "Replace them, for instance with `.fillna(0)`."
        )
    return values
