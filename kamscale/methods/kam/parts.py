"""What these separators share: segments of time, the last stem as a remainder, and checks of their options."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kamscale.dsp.stft import Framing, power
from kamscale.engine.budget import Span, split
from kamscale.engine.combine import WithRemainder, read_with_remainder
from kamscale.engine.signals import Audio, DerivedSpectra, Spectra, Stems
from kamscale.errors import KamscaleError

VOCAL_STEMS = ("vocals", "accompaniment")
DRUM_STEMS = ("percussive", "harmonic")
VOCAL_FRAME_S = 0.09
VOCAL_CUTOFF_HZ = 100.0

_STRETCH_BYTES = 8_000_000


@dataclass(frozen=True)
class Segments:
    """The `frames` of a recording, cut into stretches of `length`. It is a setting of a method, unlike a chunk."""

    frames: int
    length: int

    @classmethod
    def of(cls, spectra: Spectra, longest_s: float) -> "Segments":
        """Segments of even length, so that the last is not too short to show a period."""
        count = math.ceil(spectra.samples / spectra.sample_rate / longest_s)
        return cls(spectra.frames, math.ceil(spectra.frames / count))

    def __len__(self) -> int:
        return math.ceil(self.frames / self.length)

    def span(self, segment: int, halo: int = 0) -> Span:
        return Span(max(0, segment * self.length - halo), min(self.frames, (segment + 1) * self.length + halo))

    def over(self, first: int, last: int) -> Iterator[tuple[int, int, int]]:
        """Each segment that the frames `first` up to `last` touch, and their range, counted from its start."""
        for segment in range(first // self.length, (last - 1) // self.length + 1):
            start = segment * self.length
            yield segment, max(first - start, 0), min(last - start, self.length)


@dataclass(frozen=True)
class SpectraWithRemainder(DerivedSpectra):
    """The rows of `stems`, then what they leave of the mix `source`. Its inverse inverts `stems` alone."""

    stems: Spectra

    @property
    def rows(self) -> int:
        return self.stems.rows + self.source.rows

    def peak_bytes(self, count: int) -> int:
        return max(self.stems.peak_bytes(count), self.source.peak_bytes(count) + 2 * self.bytes_of(count))

    def _read(self, start: int, stop: int) -> np.ndarray:
        return read_with_remainder(self.source, self.stems, start, stop)

    def inverse(self) -> Audio:
        return WithRemainder(self.source.origin or self.source.inverse(), self.stems.inverse())

    def _select(self, rows: tuple[int, ...]) -> Spectra:
        return self.stems.select(rows) if max(rows) < self.stems.rows else super()._select(rows)


def with_remainder(names: tuple[str, ...], mix: Spectra, all_but_the_last: Spectra) -> Stems:
    return Stems(names, SpectraWithRemainder(mix, all_but_the_last))


def stretch_frames(spectra: Spectra) -> int:
    """How many frames to read at once, when walking through more than fit in memory as complex numbers."""
    return max(1, _STRETCH_BYTES // spectra.bytes_of(1))


def stretch_bytes(spectra: Spectra) -> int:
    frames = stretch_frames(spectra)
    return spectra.peak_bytes(frames) + 2 * spectra.bytes_of(frames)


def mean_power(spectra: Spectra, span: Span, bins: int) -> np.ndarray:
    """The mean of `|X|²` over channels in the lowest `bins`, `(frame, bin)`."""
    means = np.empty((span.stop - span.start, bins), np.float32)
    for start, stop in split(*span, stretch_frames(spectra)):
        means[start - span.start : stop - span.start] = power(spectra.read(start, stop)[..., :bins]).mean(axis=0)
    return means


def bins_under(frequency_hz: float, framing: Framing) -> int:
    return int(np.searchsorted(framing.frequencies_hz(), frequency_hz))


def framing_for(mix: Audio, frame_s: float) -> Framing:
    require_number("frame_s", frame_s, 0.002, 2)
    return Framing.lasting(frame_s, mix.sample_rate)


def require_number(name: str, value: object, least: float, most: float, *, whole: bool = False) -> None:
    is_number = isinstance(value, numbers.Integral if whole else numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= float(value) <= most):  # type: ignore[arg-type]
        raise KamscaleError(f"{name} is {value!r}, but must be a {'whole ' * whole}number from {least:g} to {most:g}.")
