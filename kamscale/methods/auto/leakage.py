"""Measuring the leakage, band by band, and keeping only what is not chance."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kamscale.dsp.bleed import calibration
from kamscale.dsp.bleed.mask import Leakage, energy_by_voice, estimate_mask
from kamscale.dsp.bleed.tiles import power
from kamscale.engine.passes import map_tasks
from kamscale.methods.auto.microphones import Microphones
from kamscale.methods.auto.plan import Plan, Slice
from kamscale.methods.auto.sample import Sample

_REACHES = 5.0  # standard deviations of coherence, over all bands, that show a voice to reach a microphone
_REACHES_IN_BAND = 3.0
_ABOVE_CHANCE = 1.5


@dataclass(frozen=True)
class Bands:
    """Each band's mean power `level (band)` and `ratios (band, channel, voice)`, and the `share (channel, voice)`."""

    level: np.ndarray
    ratios: np.ndarray
    share: np.ndarray


def measure_bands(
    sample: Sample, plan: Plan, microphones: Microphones, voice_of: np.ndarray, plays: np.ndarray
) -> Bands:
    """A voice leaks into a microphone only if it `plays`, and is shown to reach it."""
    own = (voice_of[:, None] == np.arange(plan.voices)).astype(np.float32)
    ratios, share = np.tile(own, (len(plan.bands), 1, 1)), own.copy()
    if len(microphones.voices) < 2:
        return Bands(np.ones(len(plan.bands), np.float32), ratios, share)
    task = partial(_measure_band, sample, microphones)
    found = map_tasks("Measuring leakage", task, plan.leakage_slices, task_bytes=measuring_bytes(plan))
    level, measured, evidence, energy = (
        np.array([band[name] for band in found]) for name in ("level", "ratios", "evidence", "energy")
    )
    is_own = microphones.leakage().own
    reaches = (calibration.significance(evidence.sum(axis=0)) > _REACHES) & plays[microphones.voices]
    rows, voices = np.ix_(microphones.rows, microphones.voices)
    ratios[:, rows, voices] = measured * (reaches | is_own)

    energy = (energy * level[:, None, None]).sum(axis=0) + 1e-30 * is_own
    share[rows, voices] = energy * (reaches & ~is_own) / energy.sum(axis=1, keepdims=True)
    share *= 1 - own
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
        return {"level": np.array(level), "ratios": ratios, "evidence": evidence, "energy": energy * part.bins.step}

    return sample.folder.cached(f"leakage-{part.name}", measure)
