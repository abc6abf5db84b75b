"""Measuring a set-up from its own recording: the microphones' gains, and the leakage between them."""

import numpy as np

from kamscale.dsp.bleed.mask import Leakage
from kamscale.dsp.bleed.tiles import SILENCE, power

_LOWEST_EDGE_HZ = 90
_TAIL = 0.005
_LOUD_SHARE = 0.25  # of all points, those where a voice is loudest,
_LOUD_RANGE = 0.02  # and within this factor of its peaks: the rest of a drum hit once is all bleed
_ALONE_SHARE = 0.3  # of these, those where it is most alone: this over the number of other voices,
_ALONE_LIMITS = (0.03, 0.15)  # since among few the very best points only find where the others happen to cancel
_CLEAR_SHARE = 0.25  # of the loud points, those where it leads enough to show its phase
_FEWEST_POINTS = 8
_STRETCHES = 8
_UNISON_COSINE, _UNISON_LEAD = 0.65, 0.2
_USUAL_COSINE = 0.65  # stands for the rest, where there are only two voices
_SAME_SOURCE_DB = 2.0  # different instruments differ by 3 dB or more, even in unison


def band_edges(bins: int, bin_hz: float) -> np.ndarray:
    """The first bin of each half octave, with one band below 90 Hz, and then `bins`."""
    edges = np.ceil(_LOWEST_EDGE_HZ * 2 ** (np.arange(32) / 2) / bin_hz).astype(int)
    return np.unique([0, *edges[edges < 0.9 * bins], bins])


def gain_differences(log_power: np.ndarray, row: int) -> np.ndarray:
    """By how much the log power gain of `row` exceeds each later row's, given `log_power (row, point)`.

    Leakage is roughly reciprocal, so the two tails of a pair's log ratio lie symmetric about their difference in gain.
    Points of digital silence are -inf, and a pair that never sounds together gives NaN.
    """
    differences = np.full(len(log_power) - row - 1, np.nan)
    for place, other in enumerate(log_power[row + 1 :]):
        loudness = log_power[row] + other
        if sounding := np.isfinite(loudness).sum():
            loud = _largest(loudness, 0.3 * sounding, fewest=1)
            differences[place] = np.quantile(log_power[row, loud] - other[loud], [_TAIL, 1 - _TAIL]).mean()
    return differences


def move_together(octaves: np.ndarray, row: int) -> np.ndarray:
    """Whether each later row of `octaves (row, moment, octave)`, powers, rises and falls as one with `row`."""
    if octaves.shape[1] < _FEWEST_POINTS:
        return np.zeros(len(octaves) - row - 1, bool)
    octaves = octaves[row:] / (octaves[row:].sum(axis=(1, 2), keepdims=True) + 1e-30) + 1e-15
    level_db, weights = 10 * np.log10(octaves), octaves[0] + octaves[1:]

    def spread_db(values: np.ndarray) -> np.ndarray:
        centred = values - np.average(values, 1, weights, keepdims=True)
        return np.sqrt(np.average(centred**2, (1, 2), weights))

    apart_db, together_db = spread_db(level_db[1:] - level_db[0]), spread_db((level_db[1:] + level_db[0]) / 2)
    return apart_db < np.minimum(_SAME_SOURCE_DB, 0.4 * together_db)


def unexplained_db(own: np.ndarray, others: np.ndarray) -> float:
    """How far one microphone's powers `(moment, octave)` rise over the least that it hears of the `others`, on average.

    A microphone whose voice never plays holds only bleed, so it stays within a few decibels of that.
    """
    own, others = own + np.float64(1e-30), others + np.float64(1e-30)
    loud = np.argsort(others, axis=1)[:, len(own) // 2 :]
    least = np.quantile(np.take_along_axis(own / others, loud, axis=1), 0.05, axis=1, keepdims=True)
    return float(np.average(10 * np.log10(own / (least * others).max(axis=0)), weights=own))


def measure_leakage(heard: np.ndarray, layout: Leakage) -> np.ndarray:
    """The ratios `(row, voice)`: medians of `heard (bin, row, frame)` where each voice is most nearly alone."""
    points = heard.transpose(1, 0, 2).reshape(heard.shape[1], -1)
    playing = layout.averaging @ points + SILENCE
    ratios = np.empty(layout.own.shape, np.float32)
    share = float(np.clip(_ALONE_SHARE / (len(playing) - 1), *_ALONE_LIMITS))
    for voice, alone in enumerate(_leading_points(playing, share, _LOUD_RANGE)):
        ratios[:, voice] = np.median(points[:, alone] / playing[voice, alone], axis=1) / np.log(2)
    return np.where(layout.own, 1, ratios)


def leakage_by_chance(heard: np.ndarray, layout: Leakage) -> np.ndarray:
    """What `measure_leakage` finds when the voices are shifted apart in time, so that none can be in another."""
    shifts = layout.voice_of * heard.shape[2] // layout.own.shape[1]
    return measure_leakage(np.stack([np.roll(heard[:, row], by, axis=1) for row, by in enumerate(shifts)], 1), layout)


def coherence_evidence(tile: np.ndarray, layout: Leakage) -> np.ndarray:
    """Whether each voice reaches each microphone: a sum and its variance by chance, as `(2, row, voice)`.

    Where a voice leads, its bleed has the same phase against its own microphone in one stretch of the recording as in
    another. Unrelated sound has not, even on the same notes. Evidence adds up over bands.
    """
    bins, rows, frames = tile.shape
    points = tile.transpose(1, 0, 2).reshape(rows, -1)
    playing = layout.averaging @ power(points) + SILENCE
    evidence = np.zeros((2, *layout.own.shape))
    for voice, clear in enumerate(_leading_points(playing, _CLEAR_SHARE, 0)):
        by_time = clear[np.argsort(clear % frames, kind="stable")]
        cells = by_time // frames * _STRETCHES + np.arange(len(by_time)) * _STRETCHES // len(by_time)
        order = np.argsort(cells, kind="stable")
        filled, starts = np.unique(cells[order], return_index=True)
        products = points[:, by_time[order]] * points[layout.own[:, voice].argmax(), by_time[order]].conj()
        sums = np.zeros((rows, bins * _STRETCHES), complex)
        sums[:, filled] = np.add.reduceat(products / (np.abs(products) + SILENCE), starts, axis=1)
        sums = sums.reshape(rows, bins, _STRETCHES)
        sums /= np.sqrt(np.abs(sums)) + SILENCE  # one long note must not outvote the rest
        sizes = np.abs(sums) ** 2
        evidence[0, :, voice] = (np.abs(sums.sum(axis=2)) ** 2 - sizes.sum(axis=2)).sum(axis=1)
        evidence[1, :, voice] = (sizes.sum(axis=2) ** 2 - (sizes**2).sum(axis=2)).sum(axis=1)
    return evidence


def significance(evidence: np.ndarray) -> np.ndarray:
    """`coherence_evidence` in standard deviations."""
    return evidence[0] / np.sqrt(np.maximum(evidence[1], 0) + 1e-6)


def overlap(heard: np.ndarray, layout: Leakage) -> np.ndarray:
    """The inner products `(voice, voice)` of the voices' magnitudes, given powers `heard (bin, row, frame)`."""
    magnitudes = np.sqrt(layout.averaging @ heard)
    return (magnitudes @ magnitudes.mT).sum(axis=0, dtype=float)


def in_unison(products: np.ndarray) -> np.ndarray:
    """Which pairs `(voice, voice)` share far more bins than with their next nearest, by all bands' `overlap`."""
    norms = np.sqrt(np.diag(products)) + 1e-30
    cosine, count = products / norms / norms[:, None], len(products)
    found = np.zeros((count, count), bool)
    for pair in np.argwhere(np.triu(cosine > _UNISON_COSINE, 1)):
        nearest = np.sort(np.delete(cosine[pair], pair, axis=1))[:, -2:]
        with_rest = nearest.mean() if nearest.size else _USUAL_COSINE
        found[*pair] = cosine[*pair] > with_rest + _UNISON_LEAD
    return found | found.T


def _leading_points(playing: np.ndarray, share: float, loud_range: float) -> list[np.ndarray]:
    """For each voice of `playing (voice, point)`: of its loud points, the `share` where it leads the others most."""
    total, chosen = playing.sum(axis=0), []
    for own in playing:
        sounding = int(np.count_nonzero((own > 2 * SILENCE) & (own > loud_range * _peak(own))))
        loud = _largest(own, min(_LOUD_SHARE * len(own), sounding))
        chosen.append(loud[_largest(own[loud] / total[loud], share * len(loud))])
    return chosen


def _peak(values: np.ndarray) -> float:
    return values[_largest(values, 0.002 * len(values))].min()


def _largest(values: np.ndarray, count: float, fewest: int = _FEWEST_POINTS) -> np.ndarray:
    first = max(0, len(values) - max(fewest, int(count)))
    return np.argpartition(values, first)[first:]
