"""What is panned to the middle of a stereo mix."""

from dataclasses import dataclass

import numpy as np

from kamscale.dsp.stft import power
from kamscale.engine.signals import Audio, DerivedSpectra, Stems
from kamscale.engine.transform import transform
from kamscale.errors import KamscaleError
from kamscale.methods.kam import parts
from kamscale.methods.kam.parts import VOCAL_CUTOFF_HZ, VOCAL_FRAME_S, VOCAL_STEMS


def centre(
    mix: Audio, *, frame_s: float = VOCAL_FRAME_S, cutoff_hz: float = VOCAL_CUTOFF_HZ, width: float = 0.25
) -> Stems:
    """Keep the bins whose two channels agree in level and phase.

    The mask is `exp(-(d / width)²)`, where `d = |L - R| / |L + R|` is 0 in the middle and 1 at either side.
    """
    parts.require_number("width", width, 0.01, 10)
    parts.require_number("cutoff_hz", cutoff_hz, 0, 24_000)
    if mix.rows != 2:
        raise KamscaleError(
            f"The centre method needs a stereo mix, and this has {mix.rows} channel{'s' * (mix.rows > 1)}. "
            "Use another method, such as kaml."
        )
    spectra = transform(mix, parts.framing_for(mix, frame_s))
    low_bin = parts.bins_under(cutoff_hz, spectra.framing)
    return parts.with_remainder(VOCAL_STEMS, spectra, _Centre(spectra, low_bin, width))


@dataclass(frozen=True)
class _Centre(DerivedSpectra):
    low_bin: int
    width: float

    def peak_bytes(self, count: int) -> int:
        return self.source.peak_bytes(count) + 2 * self.bytes_of(count)

    def _read(self, start: int, stop: int) -> np.ndarray:
        left, right = spectra = self.source.read(start, stop)
        side = power(left - right)
        # The floor bounds the exponent at 50, short of overflow in antiphase and of 0/0 in silence.
        spectra *= np.exp(-side / np.maximum(self.width**2 * power(left + right), side / 50 + 1e-37))
        spectra[..., : self.low_bin] = 0
        return spectra
