"""Aligning a score to a performance by their chroma, and judging whether it is the same music."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from kamscale.dsp.stft import Framing, power
from kamscale.dsp.warping import OUTSIDE_SIMILARITY, pooled, unit_rows, warp

BYTES_PER_FRAME = 300  # the peak of `align`, for the longer of recording and score

_BAND_HZ = (90, 3000)
_POOLED_FRAMES = 2
_SILENCE = 0.05  # chroma weaker than this share of the typical counts as a rest
_HARMONICS = ((0, 1.0), (7, 0.25), (4, 0.08))  # a note's weight in the pitch classes of its harmonics
_DECAY_S, _SUSTAINED = 0.5, 0.5
_SMOOTHING_S = 0.25
_RIGHT_WITHIN_S = {0.5: 0.08, 0.9: 0.25}  # a score is left alone if these shares of its notes would move less
_SURE_SIMILARITY = 0.6
_LEAST_LEAD = 0.1  # over the score played backwards, which has the same key and notes
_STRAY_S = 8.0


@dataclass(frozen=True)
class Alignment:
    """A score, placed in a recording.

    Attributes:
        spans_s: Each note's start and stop, `(note, 2)`. The score's own, if they were right or nothing matches.
        matches: Whether the recording seems to be this music.
        semitones: If it does not: the transposition of the score that would match, or 0.
        stray_s: If it does: the first long stretch of sound that the score does not explain.
    """

    spans_s: np.ndarray
    matches: bool = True
    semitones: int = 0
    stray_s: tuple[float, float] | None = None


def chroma(spectra: np.ndarray, framing: Framing) -> np.ndarray:
    """The magnitude in each pitch class from C up, `(frame, 12)`, of `spectra (row, frame, bin)`."""
    frequencies_hz = framing.frequencies_hz()
    band = slice(*np.searchsorted(frequencies_hz, _BAND_HZ))
    pitches = 69 + 12 * np.log2(frequencies_hz[band] / 440)
    distances = abs((pitches[:, None] - np.arange(12) + 6) % 12 - 6)
    return np.sqrt(power(spectra[..., band]).mean(axis=0)) @ np.maximum(1 - distances, 0).astype(np.float32)


def align(
    heard: np.ndarray, framing: Framing, spans_s: np.ndarray, pitches: np.ndarray, pitched: np.ndarray
) -> Alignment:
    """Fit notes, `spans_s (note, 2)` at MIDI `pitches`, to a recording's `chroma`. Only `pitched` notes guide it."""
    if not pitched.any():
        return Alignment(spans_s)
    step_s = _POOLED_FRAMES * framing.hop_s
    # A rest in the score matches any sound a little, since the score may lack a part.
    recording = _features(np.add.reduceat(heard, np.arange(0, len(heard), _POOLED_FRAMES)), OUTSIDE_SIMILARITY)
    times_s = framing.times_s(0, _POOLED_FRAMES).mean() + np.arange(len(recording)) * step_s
    origin_s = spans_s[pitched].min()
    notes_s = spans_s[pitched] - origin_s

    trials = []
    for stretch in _stretches(recording, step_s, notes_s.max()):
        score = _features(_score_chroma(notes_s * stretch / step_s, pitches[pitched], step_s))
        trials.append((*warp(recording, score), stretch, score))
    path, _, stretch, score = max(trials, key=lambda trial: trial[1])
    inside = (path >= 0) & (path < len(score))
    if inside.sum() < min(len(recording), len(score)) / 4 or not _is_same_music(recording[inside], score):
        return Alignment(spans_s, matches=False, semitones=_transposition(recording, score))

    delays_s = _delays_s(spans_s, origin_s + (path[inside] + 0.5) * step_s / stretch, times_s[inside], step_s)
    moves_s = np.quantile(abs(delays_s[pitched, 0]), list(_RIGHT_WITHIN_S))
    was_right = (moves_s < list(_RIGHT_WITHIN_S.values())).all()
    similarity = inside * np.einsum("tf,tf->t", recording, score[np.clip(path, 0, len(score) - 1)])
    stray_s = _first_stray_s(np.where(_is_sounding(recording), similarity, 1), times_s, step_s)
    return Alignment(spans_s if was_right else spans_s + delays_s, stray_s=stray_s)


def _delays_s(spans_s: np.ndarray, score_s: np.ndarray, heard_s: np.ndarray, step_s: float) -> np.ndarray:
    """How much later than `spans_s` the recording is, by the smoothed path. Beyond its ends the delay stays."""
    smoothing = 2 * round(_SMOOTHING_S / step_s / 2) + 1
    score_s, heard_s = (uniform_filter1d(values, smoothing, mode="nearest") for values in (score_s, heard_s))
    return np.interp(spans_s, score_s + 1e-9 * np.arange(len(score_s)), heard_s - score_s)


def _features(chroma: np.ndarray, rest_share: float = 0.0) -> np.ndarray:
    """Unit rows: the chroma less its mean, so that noise resembles nothing, and a thirteenth value for rests."""
    centred = chroma - chroma.mean(axis=1, keepdims=True)
    strength = np.linalg.norm(centred, axis=1)
    rest = rest_share * strength + _SILENCE * strength.mean() + 1e-15
    return unit_rows(np.column_stack([centred, rest]))


def _score_chroma(spans: np.ndarray, pitches: np.ndarray, step_s: float) -> np.ndarray:
    """`spans (note, 2)` are in frames."""
    classes = np.zeros((int(spans.max()) + 2, 12), np.float32)
    for (start, stop), pitch in zip(np.round(spans).astype(int), pitches, strict=True):
        ages_s = np.arange(max(stop - start, 1)) * step_s
        classes[start : start + len(ages_s), pitch % 12] += _SUSTAINED + np.exp(-ages_s / _DECAY_S)
    return classes @ sum(weight * np.roll(np.eye(12, dtype=np.float32), up, axis=1) for up, weight in _HARMONICS)


def _stretches(recording: np.ndarray, step_s: float, score_s: float) -> list[float]:
    """Overall tempos to try: the score's own, and that at which it would fill the recording."""
    sounding = np.flatnonzero(_is_sounding(recording))
    filling = np.ptp(sounding) * step_s / score_s if len(sounding) and score_s else 1.0
    return [1.0, filling] if 1.1 < max(filling, 1 / max(filling, 1e-9)) < 4 else [1.0]


def _is_sounding(features: np.ndarray) -> np.ndarray:
    return features[:, -1] < 0.7


def _is_same_music(recording: np.ndarray, score: np.ndarray) -> bool:
    _, similarity = warp(recording, score)
    return similarity > _SURE_SIMILARITY or similarity > warp(recording, score[::-1].copy())[1] + _LEAST_LEAD


def _transposition(recording: np.ndarray, score: np.ndarray) -> int:
    recording, score = pooled(recording, 4), pooled(score, 4)
    similarities = {
        semitones: warp(recording, np.column_stack([np.roll(score[:, :-1], semitones, axis=1), score[:, -1]]))[1]
        for semitones in range(-5, 7)
    }
    best, second = sorted(similarities, key=similarities.__getitem__, reverse=True)[:2]
    return best if similarities[best] > similarities[second] + _LEAST_LEAD else 0


def _first_stray_s(similarity: np.ndarray, times_s: np.ndarray, step_s: float) -> tuple[float, float] | None:
    poor = uniform_filter1d(similarity, round(_STRAY_S / step_s)) < OUTSIDE_SIMILARITY
    if not poor.any():
        return None
    first = int(poor.argmax())
    last = first + int(np.append(poor[first:], False).argmin()) - 1
    return max(0.0, float(times_s[first])), float(times_s[last])
