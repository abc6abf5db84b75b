"""Low-rank factors of a power spectrogram (Liutkus, FitzGerald and Rafii 2015)."""

from typing import NamedTuple

import numpy as np


class Factors(NamedTuple):
    """`power^γ ≈ (V · s) Uᵀ`, with `U (..., bin, component)`, `s (..., component)` and `V (..., frame, component)`."""

    U: np.ndarray
    s: np.ndarray
    V: np.ndarray

    def power(self, gamma: float, first: int, last: int) -> np.ndarray:
        """Equation 4 for the frames `first` up to `last`, `(..., frame, bin)`. Departure: negatives become zero."""
        compressed = (self.V[..., first:last, :] * self.s[..., None, :]) @ self.U.swapaxes(-1, -2)
        np.maximum(compressed, 0, out=compressed)
        compressed **= 1 / gamma
        return compressed


def factorise(power: np.ndarray, rank: int, gamma: float, first_frame: int) -> Factors:
    """The randomised SVD of `power (frame, bin)` to the `gamma` (algorithm 1), cut to its first `rank` components.

    Ω is seeded by `first_frame`. A matrix too small for `rank` gets fewer components.
    """
    compressed = (power**gamma).astype(np.float32, copy=False)
    omega = np.random.default_rng(first_frame).standard_normal((len(power), 2 * rank), np.float32)
    basis = np.linalg.qr((compressed.T @ omega).astype(np.float64)).Q.astype(np.float32)
    right, values, left = np.linalg.svd((compressed @ basis).astype(np.float64), full_matrices=False)
    return Factors(*(factor[..., :rank].astype(np.float32) for factor in (basis @ left.T, values, right)))
