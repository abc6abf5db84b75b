"""How the work of a fit is cut up. It follows from the recording's shape alone, so no setting can change the model."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kamscale.dsp.bleed.calibration import band_edges
from kamscale.dsp.stft import Framing

BLOCK_FRAMES = 40

_BLOCKS = 48
_SLICE_BINS = 48
_SLICE_POINTS = 3_200_000  # bins × microphones × frames
_CANCELLED_HZ = (25, 16_000)
_CANCELLER_WEIGHTS = 1_400_000  # over all bins: its time and its size go by this
_FRAMES_PER_INPUT = 4  # with fewer, a filter learns the sample by heart


class Slice(NamedTuple):
    """Some `bins` of one band, which one task takes from the whole sample."""

    name: str
    band: int
    bins: range


@dataclass(frozen=True)
class Plan:
    framing: Framing
    rows: int
    voices: int
    frames: int  # of the range to learn from
    cancel: bool

    @property
    def blocks(self) -> int:
        """The most blocks in the sample: enough for each voice to have one."""
        return max(_BLOCKS, self.voices + 8)

    @property
    def sample_frames(self) -> int:
        return min(self.frames, self.blocks * BLOCK_FRAMES)

    @cached_property
    def bands(self) -> list[range]:
        return [range(*edges) for edges in pairwise(band_edges(self.framing.bins, self.framing.bin_hz).tolist())]

    @property
    def lags(self) -> tuple[int, ...]:
        """The frames that the canceller hears, counted back from the present. Its cost goes by their number squared."""
        inputs = min(48, self.sample_frames // (2 * _FRAMES_PER_INPUT))
        return (0, 1, 3) if self.rows <= min(12, inputs / 3) else (0, 2) if self.rows <= inputs / 2 else (0,)

    @property
    def inputs(self) -> int:
        return self.rows * len(self.lags)

    @property
    def cancelled(self) -> range:
        """The bins that get a canceller: from the bottom, where most bleed is, as far up as its budget goes."""
        start, stop = (min(self.framing.bins - 1, math.ceil(hz / self.framing.bin_hz)) for hz in _CANCELLED_HZ)
        if not self.cancel or self.sample_frames < max(BLOCK_FRAMES, _FRAMES_PER_INPUT * self.inputs):
            return range(start, start)
        return range(start, min(stop, start + _CANCELLER_WEIGHTS // self.inputs**2))

    @property
    def slice_bins(self) -> int:
        return max(4, min(_SLICE_BINS, _SLICE_POINTS // (self.rows * self.sample_frames)))

    @cached_property
    def leakage_slices(self) -> list[Slice]:
        """One a band, of evenly spaced bins."""
        return [
            Slice(f"band-{number}", number, band[:: math.ceil(len(band) / self.slice_bins)])
            for number, band in enumerate(self.bands)
        ]

    @cached_property
    def canceller_slices(self) -> list[Slice]:
        slices = []
        for number, band in enumerate(self.bands):
            bins = range(max(band.start, self.cancelled.start), min(band.stop, self.cancelled.stop))
            for first in range(0, len(bins), self.slice_bins):
                slices.append(Slice(f"bins-{bins[first]}", number, bins[first : first + self.slice_bins]))
        return slices

    @property
    def sample_bytes(self) -> int:
        bins = len(self.cancelled) + sum(len(part.bins) for part in self.leakage_slices)
        return 8 * bins * self.rows * self.sample_frames

    @property
    def slice_bytes(self) -> int:
        return 8 * self.slice_bins * self.rows * self.sample_frames

    @property
    def canceller_bytes(self) -> int:
        return 8 * len(self.cancelled) * self.inputs * (self.inputs + self.rows + self.voices)

    @property
    def leakage_bytes(self) -> int:
        return 4 * self.framing.bins * self.rows * self.voices

    def per_bin(self, per_band: np.ndarray) -> np.ndarray:
        return np.repeat(per_band, [len(band) for band in self.bands], axis=0)
