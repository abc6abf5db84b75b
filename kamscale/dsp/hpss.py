"""The mask of harmonic and percussive separation (FitzGerald 2010)."""

import numpy as np

from kamscale.dsp.median import median_along_rows
from kamscale.dsp.stft import power


def keep_percussive(spectra: np.ndarray, reach_frames: int, reach_bins: int, margin: float) -> None:
    """Multiply `spectra (frame, bin)` in place by `P² / (P² + (margin · H)²)`, or by ½ where both are zero.

    `H` and `P` are the medians of the magnitude along time and along frequency. As in librosa, and unlike KAM's
    kernels, they mirror the array at its edges.
    """
    powers = power(spectra)  # an odd count of them has the square of the magnitudes' median
    harmonic = _mirrored_median(powers, reach_frames)
    percussive = np.ascontiguousarray(_mirrored_median(np.ascontiguousarray(powers.T), reach_bins).T)
    total = percussive + np.float32(margin**2) * harmonic
    spectra *= np.divide(percussive, total, out=np.full_like(total, 0.5), where=total > 0)


def _mirrored_median(values: np.ndarray, reach: int) -> np.ndarray:
    padded = np.pad(values, ((reach, reach), (0, 0)), "symmetric")
    return median_along_rows(padded, np.arange(-reach, reach + 1), reach, reach + len(values))
