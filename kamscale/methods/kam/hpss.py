"""Harmonic and percussive separation by median filters (FitzGerald 2010), alone and as a cascade."""

from dataclasses import dataclass

import numpy as np

from kamscale.dsp.hpss import keep_percussive
from kamscale.dsp.kernels import Kernel
from kamscale.engine.combine import WithRemainder
from kamscale.engine.signals import Audio, DerivedSpectra, Spectra, Stems, Stft
from kamscale.engine.transform import transform
from kamscale.methods.kam.parts import DRUM_STEMS, framing_for, require_number, with_remainder


def hpss(
    mix: Audio, *, frame_s: float = 0.046, duration_s: float = 0.19, bandwidth_hz: float = 380.0, margin: float = 1.0
) -> Stems:
    """The mask of `librosa.decompose.hpss` for the percussive part. The harmonic part is the rest.

    Args:
        duration_s, bandwidth_hz: Of the horizontal and the vertical kernel: 17 points each at 44.1 and 48 kHz.
        margin: Above 1, less goes to the percussive stem.
    """
    require_number("margin", margin, 0.01, 100)
    spectra = transform(mix, framing_for(mix, frame_s))
    return with_remainder(DRUM_STEMS, spectra, _percussive(spectra, duration_s, bandwidth_hz, margin))


def cascade(mix: Audio) -> Stems:
    """HPSS twice. Long frames take out held notes, but leave singing, which wavers; in short frames that is steady too.

    Each margin is under 1, since the drums must get through both.
    """
    unsteady = _percussive(transform(mix, framing_for(mix, 0.18)), 0.48, 140, 0.8).inverse()
    drums = _percussive(Stft(unsteady, framing_for(mix, 0.023)), 0.13, 310, 0.7).inverse()
    return Stems(DRUM_STEMS, WithRemainder(mix, drums))


def _percussive(spectra: Spectra, duration_s: float, bandwidth_hz: float, margin: float) -> Spectra:
    frames = Kernel.horizontal(duration_s).halo_frames(spectra.framing)
    bins = len(Kernel.vertical(bandwidth_hz).taps(spectra.framing)) // 2
    return _Percussive(spectra, frames, bins, margin)


@dataclass(frozen=True)
class _Percussive(DerivedSpectra):
    reach_frames: int
    reach_bins: int
    margin: float

    def peak_bytes(self, count: int) -> int:
        count += 2 * self.reach_frames
        return self.source.peak_bytes(count) + 4 * self.bytes_of(count) // self.rows

    def _read(self, start: int, stop: int) -> np.ndarray:
        first, last = max(0, start - self.reach_frames), min(self.frames, stop + self.reach_frames)
        spectra = self.source.read(first, last)
        for channel in spectra:
            keep_percussive(channel, self.reach_frames, self.reach_bins, self.margin)
        return spectra[:, start - first : stop - first]
