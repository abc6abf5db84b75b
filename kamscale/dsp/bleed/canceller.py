"""The canceller: fixed filters that subtract from each microphone what the others predict of it.

Each bin has a square matrix `Q`. Its inputs are the microphones, now and a few frames earlier. Its outputs `y = Q z`
are taken as independent and Gaussian, with variances `G p`: `p` holds each voice's power, and `G` is the leakage that
cancelling leaves. A Wiener mask on `y`, mapped back through `Q⁻¹`, is then a multichannel Wiener filter.

This is the jointly diagonalisable model of FastFCA (Ito and Nakatani), learned by iterative source steering
(Scheibler and Ono). Departures: earlier frames are inputs too, `p` starts from the mask and is smoothed along time,
and `G` is drawn toward the measured leakage. These keep each output with its own voice.
"""

from dataclasses import dataclass

import numpy as np

from kamscale.dsp.bleed.mask import Leakage, Mask
from kamscale.dsp.bleed.tiles import SILENCE, power, scaled, smoothed
from kamscale.jit import jit

REFINEMENTS = 3  # of the voices' powers; each reaches one frame further, both ways

_FLOOR = np.float32(1e-7)  # no variance is under this part of the band's mean power
_RIDGE = 0.03  # so much of each input's power is taken to be unpredictable, as it is when players move
_PRIOR_FRAMES = 3  # the measured leakage counts as much as so many frames
_OTHER_ROWS = 0.3  # what other voices' outputs count, beside its own, toward a voice's power
_SPARSITY = 0.5  # draws a voice's power to zero where the outputs say little of it


@dataclass(frozen=True)
class Canceller:
    """For a tile: `filters (bin, output, input)`, the rows of their inverse that are the present frame's microphones,
    `restoring (bin, row, output)`, and `residue (bin, output, 2 × voice)`, the leakage of playing and ringing power.

    Input and output `n × rows + row` belong to that microphone, `lags[n]` frames earlier.
    """

    filters: np.ndarray
    restoring: np.ndarray
    residue: np.ndarray
    lags: tuple[int, ...]

    def __getitem__(self, bins: slice) -> "Canceller":
        return Canceller(self.filters[bins], self.restoring[bins], self.residue[bins], self.lags)

    def own_voices(self, tile: np.ndarray, mask: Mask, leakage: Leakage, *, masked: bool) -> np.ndarray:
        """Each microphone's own voice, unguarded. Unless `masked`, a voice's own outputs pass whole."""
        outputs = self.filters @ _with_lags(tile, self.lags)
        heard, powers = power(outputs), _first_powers(mask, leakage)
        for _ in range(REFINEMENTS):
            _refine_powers(powers, heard, self.residue, leakage)
        whitened = scaled(outputs, _precision(self.residue, powers))
        voice_of, voices = leakage.voice_of, leakage.ratios.shape[1]
        own = np.tile(leakage.own[:, voice_of], len(self.lags))
        restoring = self.restoring if masked else self.restoring * ~own
        playing, ringing = (
            scaled((restoring * self.residue.mT[:, columns]) @ whitened, np.take(powers, columns, axis=1))
            for columns in (voice_of, voices + voice_of)
        )
        playing += ringing
        return playing if masked else playing + (self.restoring * own) @ outputs


class Learner:
    """Fits a `Canceller` to a tile, by maximum likelihood, from no cancelling at all."""

    def __init__(self, tile: np.ndarray, mask: Mask, leakage: Leakage, lags: tuple[int, ...]) -> None:
        inputs = _with_lags(tile, lags)
        bins, size, self._frames = inputs.shape
        self._leakage, self._lags = leakage, lags
        self._input_power = power(inputs) + _FLOOR
        # After the frames come the filters' own columns: steering then updates them too, and they carry the ridge.
        joined = np.concatenate([inputs, np.broadcast_to(np.eye(size, dtype=np.complex64), (bins, size, size))], axis=2)
        self._real, self._imag = joined.real.copy(), joined.imag.copy()
        lingering = np.where(leakage.own, 1, np.minimum(leakage.ratios, 1))
        self._prior = np.tile(np.hstack([leakage.assumed + leakage.own, lingering]), (len(lags), 1)) + SILENCE
        self._residue = np.tile(self._prior, (bins, 1, 1))
        self._powers = _first_powers(mask, leakage)

    def improve(self, used: np.ndarray, iterations: int) -> Canceller:
        """Go on learning from the frames where `used (frame)` is true."""
        counted = used.astype(np.float32)
        for _ in range(iterations):
            precision = _precision(self._residue, self._powers)
            weights = precision * counted
            ridge = _RIDGE * (weights @ self._input_power.mT)
            _steer(self._real, self._imag, np.concatenate([weights, ridge], axis=2), counted.sum())
            heard, filter_power = np.split(np.square(self._real) + np.square(self._imag), [self._frames], axis=2)
            misfit = (heard + _RIDGE * filter_power @ self._input_power) * precision * weights
            rising = np.square(self._residue) * (misfit @ self._powers.mT) + _PRIOR_FRAMES * self._prior
            self._residue = np.sqrt(rising / (weights @ self._powers.mT + _PRIOR_FRAMES / self._prior))
            _refine_powers(self._powers, heard, self._residue, self._leakage)
        filters = self._real[..., self._frames :] + 1j * self._imag[..., self._frames :]
        restoring = np.linalg.inv(filters)[:, : len(self._leakage.voice_of)]
        return Canceller(filters, np.ascontiguousarray(restoring), self._residue, self._lags)


def _with_lags(tile: np.ndarray, lags: tuple[int, ...]) -> np.ndarray:
    bins, rows, frames = tile.shape
    inputs = np.empty((bins, len(lags), rows, frames), np.complex64)
    for place, lag in enumerate(lags):
        inputs[:, place, :, :lag] = 0
        inputs[:, place, :, lag:] = tile[..., : max(0, frames - lag)]
    return inputs.reshape(bins, -1, frames)


def _first_powers(mask: Mask, leakage: Leakage) -> np.ndarray:
    """The voices' playing power as the mask leaves it, then their ringing power: `(bin, 2 × voice, frame)`."""
    gain = 1 - mask.bleed
    playing = leakage.averaging @ (gain * np.sqrt(gain) * mask.heard)
    return np.concatenate([playing + 100 * _FLOOR, mask.ringing + _FLOOR], axis=1)


def _precision(residue: np.ndarray, powers: np.ndarray) -> np.ndarray:
    variance = residue @ powers
    variance += _FLOOR
    return np.divide(1, variance, out=variance)


def _refine_powers(powers: np.ndarray, heard: np.ndarray, residue: np.ndarray, leakage: Leakage) -> None:
    """A multiplicative Itakura–Saito update of the playing powers, in place, pooled over three frames."""
    rows, voices = leakage.own.shape
    say = np.tile(np.where(leakage.own, np.float32(1), np.float32(_OTHER_ROWS)), (heard.shape[1] // rows, 1))
    listening, playing = (residue[..., :voices] * say).mT, powers[:, :voices]
    precision = _precision(residue, powers)
    explained = smoothed(playing * (listening @ precision))
    precision *= precision
    precision *= heard
    playing[:] = smoothed(playing * playing * (listening @ precision)) / (explained + _SPARSITY) + SILENCE


@jit(fastmath={"reassoc", "contract"})
def _steer(real: np.ndarray, imag: np.ndarray, weights: np.ndarray, frames: np.float32) -> None:
    """One sweep of iterative source steering: take each output from every other, by weighted least squares."""
    bins, size, length = real.shape
    x, y = np.empty(length, np.float32), np.empty(length, np.float32)
    for k in range(bins):
        for source in range(size):
            for t in range(length):
                x[t], y[t] = real[k, source, t], imag[k, source, t]
            for target in range(size):
                u, v, weight = real[k, target], imag[k, target], weights[k, target]
                along, across, norm = np.float32(0), np.float32(0), np.float32(1e-30)
                for t in range(length):
                    p, q = weight[t] * x[t], weight[t] * y[t]
                    along += u[t] * p + v[t] * q
                    across += v[t] * p - u[t] * q
                    norm += x[t] * p + y[t] * q
                if target == source:  # rescale to the variance that the weights expect
                    along, across = np.float32(1) - np.sqrt(frames / norm), np.float32(0)
                else:
                    along, across = along / norm, across / norm
                for t in range(length):
                    u[t] -= along * x[t] - across * y[t]
                    v[t] -= along * y[t] + across * x[t]
