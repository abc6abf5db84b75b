"""The lead melody in a salience map: one pitch a frame, and whether anything sings there."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from kamscale.jit import jit

_SALIENCE_FLOOR = 0.02  # of a typical frame's peak: weaker pitches are all alike, so a rest does not move the path
_LARGEST_LEAP_COST = 8.0  # a leap costs one a semitone up to this, in units of log salience
_REGISTER_COST = 2.0  # a frame's cost at an octave from the singer's middle pitch; it grows with the square
_VOICING_S = 0.12
_VOICED_SHARE = 0.25  # of the salience that the melody reaches in its strongest fifth


def track_melody(salience: np.ndarray, *, steps_per_semitone: int, hop_s: float) -> tuple[np.ndarray, np.ndarray]:
    """For `salience (frame, pitch)`, each frame's pitch index and whether it is voiced.

    A first Viterbi path finds the singer's register. A second is drawn to it, which mends octave errors and keeps the
    path off high guitars and low basses.
    """
    frames, pitches = np.arange(len(salience)), np.arange(salience.shape[1])
    reward = np.log(salience / (salience.max(axis=1).mean() + 1e-30) + _SALIENCE_FLOOR, dtype=np.float64)
    leap_cost = np.minimum(abs(pitches[:, None] - pitches) / steps_per_semitone, _LARGEST_LEAP_COST)
    path = viterbi(reward, leap_cost)
    sung = np.cumsum(np.bincount(path, salience[frames, path]))
    octaves_away = (pitches - np.searchsorted(sung, sung[-1] / 2)) / (12 * steps_per_semitone)
    path = viterbi(reward - _REGISTER_COST * octaves_away**2, leap_cost)
    strength = uniform_filter1d(salience[frames, path], max(1, round(_VOICING_S / hop_s)))
    return path, strength > _VOICED_SHARE * np.quantile(strength, 0.8)


def viterbi(reward: np.ndarray, move_cost: np.ndarray) -> np.ndarray:
    """The path through `reward (frame, state)` with the largest total, less `move_cost (to, from)` for each move."""
    origins = np.zeros(reward.shape, np.int32)
    totals = reward.copy()
    _accumulate(totals, move_cost, origins)
    path = np.full(len(reward), totals[-1].argmax())
    for frame in range(len(reward) - 1, 0, -1):
        path[frame - 1] = origins[frame, path[frame]]
    return path


@jit
def _accumulate(totals: np.ndarray, move_cost: np.ndarray, origins: np.ndarray) -> None:
    frames, states = totals.shape
    for frame in range(1, frames):
        for state in range(states):
            best, origin = -np.inf, 0
            for before in range(states):
                total = totals[frame - 1, before] - move_cost[state, before]
                if total > best:
                    best, origin = total, before
            totals[frame, state] += best
            origins[frame, state] = origin
