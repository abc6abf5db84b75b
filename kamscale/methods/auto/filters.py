"""Learning the canceller, slice by slice, and checking it on frames that it did not learn from."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kamscale.dsp.bleed.canceller import Learner
from kamscale.dsp.bleed.mask import estimate_mask
from kamscale.dsp.bleed.removal import agreement
from kamscale.dsp.bleed.tiles import power
from kamscale.engine.passes import map_tasks
from kamscale.methods.auto.leakage import Bands
from kamscale.methods.auto.microphones import Microphones
from kamscale.methods.auto.plan import BLOCK_FRAMES, Plan, Slice
from kamscale.methods.auto.sample import Sample

_ITERATIONS_BEFORE_CHECK, _ITERATIONS_AFTER_CHECK = 4, 2
_HELD_OUT_ONE_IN = 4
_NO_TRUST, _FULL_TRUST = 0.2, 0.6  # factors from `agreement`
_TILE_POINTS = 170_000  # bins × inputs × frames


@dataclass(frozen=True)
class Filters:
    """The arrays of a `Canceller` for all cancelled bins, and the `trust (band, channel)` that it earned, 0 to 1."""

    filters: np.ndarray
    restoring: np.ndarray
    residue: np.ndarray
    trust: np.ndarray


def learn_filters(sample: Sample, plan: Plan, microphones: Microphones, bands: Bands) -> Filters:
    bins, rows, voices = len(plan.cancelled), len(microphones.rows), len(microphones.voices)
    inputs = rows * len(plan.lags)
    leaky = [microphones.leakage(ratios).assumed.any() for ratios in bands.ratios]
    slices = [part for part in plan.canceller_slices if leaky[part.band]]
    task = partial(_learn_slice, sample, plan.lags, microphones, bands)
    checks = map_tasks("Learning the canceller", task, slices, task_bytes=learning_bytes(plan))

    learned = {
        "filters": np.zeros((bins, inputs, inputs), np.complex64),
        "restoring": np.zeros((bins, rows, inputs), np.complex64),
        "residue": np.zeros((bins, inputs, 2 * voices), np.float32),
    }
    sums = np.zeros((len(plan.bands), 2, rows))
    for part, check in zip(slices, checks, strict=True):
        sums[part.band] += check
        for name, array in sample.folder.load(f"filters-{part.name}", *learned).items():
            learned[name][part.bins.start - plan.cancelled.start :][: len(array)] = array
    trust = np.zeros((len(plan.bands), plan.rows), np.float32)
    factor = sums[:, 0] / (sums[:, 1] + 1e-9)
    trust[:, microphones.rows] = np.clip((factor - _NO_TRUST) / (_FULL_TRUST - _NO_TRUST), 0, 1)
    return Filters(**learned, trust=trust)


def learning_bytes(plan: Plan) -> int:
    tile_points = max(_TILE_POINTS, plan.inputs * (plan.sample_frames + plan.inputs))
    results = 2 * plan.slice_bins * plan.canceller_bytes // max(1, len(plan.cancelled))
    return 2 * plan.slice_bytes + 140 * tile_points + results


def _learn_slice(
    sample: Sample, lags: tuple[int, ...], microphones: Microphones, bands: Bands, part: Slice
) -> np.ndarray:
    def learn() -> dict[str, np.ndarray]:
        whole = np.take(sample.load(part.name), microphones.rows, axis=1)
        whole *= microphones.scale(bands.level[part.band])[:, None]
        leakage, frames = microphones.leakage(bands.ratios[part.band]), np.flatnonzero(sample.settled)
        run = min(BLOCK_FRAMES // 2, len(frames) // _HELD_OUT_ONE_IN)
        held_out = np.arange(len(frames)) // run % _HELD_OUT_ONE_IN == 1
        step = max(1, _TILE_POINTS // (len(lags) * whole[0].size))
        fitted, check = [], np.zeros((2, len(microphones.rows)))
        for first in range(0, len(whole), step):
            tile = whole[first : first + step]
            mask = estimate_mask(power(tile), leakage)
            learner = Learner(tile, mask, leakage, lags)
            on_trial = learner.improve(frames[~held_out], _ITERATIONS_BEFORE_CHECK)
            check += agreement(tile, on_trial, mask, leakage, frames[held_out])
            fitted.append(learner.improve(frames, _ITERATIONS_AFTER_CHECK))
        names = ("filters", "restoring", "residue")
        return {"check": check, **{name: np.concatenate([getattr(one, name) for one in fitted]) for name in names}}

    return sample.folder.cached(f"filters-{part.name}", learn)["check"]
