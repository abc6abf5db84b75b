"""The beat spectrum, and the repeating periods that its peaks give (Rafii and Pardo, REPET)."""

import numpy as np
from scipy import fft

_BATCH_BINS = 64


def beat_spectrum(magnitude: np.ndarray) -> np.ndarray:
    """How much `magnitude (frame, bin)` resembles itself at each lag in frames.

    Each bin less its mean is autocorrelated; the sum over bins is divided by the frames that overlap.
    """
    frames = len(magnitude)
    size = fft.next_fast_len(2 * frames, real=True)
    energy = np.zeros(size // 2 + 1)
    for low in range(0, magnitude.shape[1], _BATCH_BINS):
        bins = magnitude[:, low : low + _BATCH_BINS].T.astype(np.float64, order="C")
        spectrum = fft.rfft(bins - bins.mean(axis=1, keepdims=True), size)
        energy += (np.square(spectrum.real) + np.square(spectrum.imag)).sum(axis=0)
    return fft.irfft(energy, size)[:frames] / np.arange(frames, 0, -1)


def ranked_periods(beats: np.ndarray, shortest: float, longest: float) -> np.ndarray:
    """The peaks of a beat spectrum between two lags, highest first, in fractional frames.

    A period must fit three times. Where nothing peaks, as in silence or a very short recording, there is `shortest`.
    """
    lags = np.arange(max(1, int(np.ceil(shortest))), int(min(longest, len(beats) / 3)) + 1)
    peaks = lags[(beats[lags] > beats[lags - 1]) & (beats[lags] >= beats[lags + 1])]
    if not len(peaks):
        return np.array([shortest])
    before, at, after = beats[peaks - 1], beats[peaks], beats[peaks + 1]
    shifts = (before - after) / (2 * (before - 2 * at + after))  # to the top of the parabola through the three
    return (peaks + shifts)[np.argsort(-at, kind="stable")]
