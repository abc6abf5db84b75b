"""The multichannel Wiener filter of the local Gaussian model, and the statistics that backfitting takes from it.

Equations are those of Liutkus et al. 2014, algorithm 1. With `y = (Σ_j p_j R_j)⁻¹ x`, source j's image is
`s_j = p_j R_j y`, so every statistic of every source is a quadratic form in the one vector `y`, and no image is made.
"""

from functools import cached_property

import numpy as np

LOADING = 1e-3  # the share of the identity in every covariance: identical or silent channels leave it invertible
_TINY = 1e-60  # far below any float32 power: it only acts where all sources are exactly silent


class WienerFilter:
    """A `mix (channel, frame, bin)` under `powers (source, frame, bin)` and `Covariances`."""

    def __init__(self, mix: np.ndarray, powers: np.ndarray, covariances: "Covariances") -> None:
        self._powers = powers.astype(np.float64)
        self._covariances = covariances
        self._whitened = _solve(np.einsum("jtf,jikf->iktf", self._powers, covariances.packed), mix)

    def image(self, sources: list[int]) -> np.ndarray:
        """The sum of the estimates `s_j` of `sources` (equation 2), `(channel, frame, bin)`."""
        image = np.zeros_like(self._whitened)
        for source in sources:
            covariance = np.ascontiguousarray(self._covariances.matrices[source].transpose(1, 2, 0))
            image += self._powers[source] * np.einsum("ikf,ktf->itf", covariance, self._whitened)
        return image

    def directions(self) -> np.ndarray:
        """`Σ_t y yᴴ / |R_j y|²` over the frames where source j sounds, packed. Sum it for `Covariances.updated`."""
        traces = np.einsum("jikf,iktf->jtf", self._covariances.packed_squares, self._outer)
        weights = (self._powers > 0) / np.maximum(traces, _TINY**4)
        return np.einsum("jtf,iktf->jikf", weights, self._outer)

    def observed_power(self, source: int, form: np.ndarray) -> np.ndarray:
        """`z_j = tr(R_j⁻¹ s_j s_jᴴ) / I` (step 4c), `(frame, bin)`. `form` is from `Covariances.power_forms`."""
        return np.maximum(np.einsum("ikf,iktf->tf", form, self._outer), 0) * np.square(self._powers[source])

    @cached_property
    def _outer(self) -> np.ndarray:
        """`y yᴴ`, packed."""
        real, imaginary = self._whitened.real, self._whitened.imag
        return (real + imaginary)[:, None] * real + (imaginary - real)[:, None] * imaginary


class Covariances:
    """The spatial covariances `R_j`, as `matrices (source, bin, channel, channel)`."""

    def __init__(self, matrices: np.ndarray) -> None:
        self.matrices = matrices
        self.packed, self.packed_squares = _packed(matrices), _packed(matrices @ matrices)

    def updated(self, directions: np.ndarray) -> np.ndarray:
        """The next matrices (step 4b), from `WienerFilter.directions` summed over the whole recording.

        Departures: frames where a source is silent do not count, and `LOADING` of the result is the identity.
        """
        sums = self.matrices @ _unpacked(directions) @ self.matrices  # of s sᴴ / |s|², so its trace counts frames
        frames, identity = np.einsum("jfii->jf", sums).real[..., None, None], np.eye(sums.shape[-1])
        means = np.where(frames > 0.5, len(identity) * sums / np.maximum(frames, 0.5), identity)
        return (1 - LOADING) * means + LOADING * identity

    def power_forms(self, updated: np.ndarray) -> np.ndarray:
        """`R_j R'_j⁻¹ R_j / I` for the `updated` matrices `R'`, packed."""
        return _packed(self.matrices @ np.linalg.solve(updated, self.matrices) / updated.shape[-1])


def identity_covariances(sources: int, bins: int, channels: int) -> np.ndarray:
    return np.tile(np.eye(channels, dtype=complex), (sources, bins, 1, 1))


def wiener_bytes(channels: int, sources: int, cells: int) -> int:
    """The most that a filter takes, over so many time-frequency cells."""
    return 8 * cells * (5 * sources + 3 * channels**2 + 8 * channels)


def _packed(hermitian: np.ndarray) -> np.ndarray:
    """`(..., bin, i, k)` as the real `Re + Im`, `(..., i, k, bin)`: it loses nothing, and `tr(AB)` is a dot product."""
    return np.ascontiguousarray(np.moveaxis(hermitian.real + hermitian.imag, -3, -1))


def _unpacked(packed: np.ndarray) -> np.ndarray:
    packed = np.moveaxis(packed, -1, -3)
    transposed = packed.swapaxes(-1, -2)
    return (packed + transposed) / 2 + 1j * (packed - transposed) / 2


def _solve(packed: np.ndarray, mix: np.ndarray) -> np.ndarray:
    """`Σ⁻¹ x` in every bin at once, by Gaussian elimination: a positive definite `Σ` needs no pivoting."""
    channels = len(mix)
    pivots = [packed[i, i] + _TINY for i in range(channels)]
    upper = {
        (i, k): (0.5 + 0.5j) * packed[i, k] + (0.5 - 0.5j) * packed[k, i] for k in range(channels) for i in range(k)
    }
    solution = mix.astype(np.complex128)
    for i in range(channels):
        for row in range(i + 1, channels):
            factor = upper[i, row].conj() * (1 / pivots[i])
            pivots[row] -= (factor * upper[i, row]).real
            solution[row] -= factor * solution[i]
            for k in range(row + 1, channels):
                upper[row, k] -= factor * upper[i, k]
    for i in reversed(range(channels)):
        for k in range(i + 1, channels):
            solution[i] -= upper[i, k] * solution[k]
        solution[i] *= 1 / pivots[i]
    return solution
