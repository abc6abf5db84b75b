"""Measuring the leakage, band by band, and keeping only what is not chance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from kamscale.dsp.bleed import calibration
from kamscale.dsp.bleed.mask import Leakage, energy_by_voice, estimate_mask
from kamscale.dsp.bleed.tiles import power
from kamscale.engine.passes import map_tasks
from kamscale.errors import warn
from kamscale.methods.auto.microphones import Microphones
from kamscale.methods.auto.plan import Plan, Slice
from kamscale.methods.auto.sample import Sample

_REACHES = 5.0  # standard deviations of coherence, over all bands, that show a voice to reach a microphone
_REACHES_IN_BAND = 3.0
_ABOVE_CHANCE = 1.5
_EMPTY = 1e-9  # of the loudest band's power: scaling an emptier band up would overflow once it holds sound


@dataclass(frozen=True)
class Bands:
    """Each band's mean power `level (band)` and `ratios (band, channel, voice)`, and the `share (channel, voice)`."""

    level: np.ndarray
    ratios: np.ndarray
    share: np.ndarray


def measure_bands(
    sample: Sample, plan: Plan, microphones: Microphones, voice_of: np.ndarray, plays: np.ndarray, voices: Sequence[str]
) -> Bands:
    """A voice leaks into a microphone only if it `plays`, is shown to reach it, and is heard apart from its voice."""
    own = (voice_of[:, None] == np.arange(plan.voices)).astype(np.float32)
    ratios, share = np.tile(own, (len(plan.bands), 1, 1)), own.copy()
    if len(microphones.voices) < 2:
        return Bands(np.ones(len(plan.bands), np.float32), ratios, share)
    task = partial(_measure_band, sample, microphones)
    parts = map_tasks("Measuring leakage", task, plan.leakage_slices, task_bytes=measuring_bytes(plan))
    found = {name: np.array([part[name] for part in parts]) for name in parts[0]}
    layout, level = microphones.leakage(), found["level"]

    reaches = (calibration.significance(found["evidence"].sum(axis=0)) > _REACHES) & plays[microphones.voices]
    unison = calibration.in_unison(np.tensordot(level, found["overlap"], 1))
    linked = (layout.own.T @ reaches) > 0
    for first, second in microphones.voices[np.argwhere(np.triu(unison & (linked | linked.T)))]:
        if plays[first] and plays[second]:
            warn(
                f"The voices {voices[first]} and {voices[second]} seem to play in unison, or to be one instrument. "
                "They cannot be told apart, so their bleed into each other was kept."
            )
    leaks = reaches & ~unison[layout.voice_of] & ~layout.own
    rows, columns = np.ix_(microphones.rows, microphones.voices)
    ratios[:, rows, columns] = found["ratios"] * (leaks | layout.own)

    energy = np.tensordot(level, found["energy"], 1) + 1e-30 * layout.own
    share[rows, columns] = energy * leaks / energy.sum(axis=1, keepdims=True)
    share *= 1 - own
    level = np.maximum(level, _EMPTY * level.max())
    return Bands(level, ratios, share + own * (1 - share.sum(axis=1, keepdims=True)))


def measuring_bytes(plan: Plan) -> int:
    return 4 * plan.slice_bytes + 8_000_000


def _measure_band(sample: Sample, microphones: Microphones, part: Slice) -> dict[str, np.ndarray]:
    def measure() -> dict[str, np.ndarray]:
        tile, layout = np.take(sample.load(part.name), microphones.rows, axis=1), microphones.leakage()
        tile *= microphones.scale()[:, None]
        level = np.float32(power(tile).mean(dtype=float) + 1e-30)
        tile /= np.sqrt(level)
        evidence = calibration.coherence_evidence(tile, layout)
        heard = power(tile)
        ratios = calibration.measure_leakage(heard, layout)
        above_chance = ratios > _ABOVE_CHANCE * calibration.leakage_by_chance(heard, layout)
        ratios *= above_chance | (calibration.significance(evidence) > _REACHES_IN_BAND) | layout.own
        leakage = Leakage(ratios, layout.voice_of)
        energy = sum(energy_by_voice(estimate_mask(one, leakage), leakage) for one in heard[:, None])
        return {
            "level": np.array(level),
            "ratios": ratios,
            "evidence": evidence,
            "energy": energy * part.bins.step,
            "overlap": calibration.overlap(heard, layout) * part.bins.step,
        }

    return sample.folder.cached(f"leakage-{part.name}", measure)
