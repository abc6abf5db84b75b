"""The default de-bleed against its mask alone, on generated scenes that played no part in tuning.

usage: python -m benchmarks.debleed_scenes [SEED...]

Each seed gives one scene of every case in benchmarks/scenes.py. Seeds under 100 were used for tuning.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

import kamscale as ks
from benchmarks.common import gain_db, kept_db, sdr_db, workspace
from benchmarks.scenes import CASES, Scene, generate
from kamscale.errors import KamscaleWarning, collecting_warnings

HELD_OUT_SEEDS = (1001, 1002)


@dataclass(frozen=True)
class Scores:
    """In dB. The first four are of each track with bleed; `untouched` is the signal over the change in each other."""

    given: list[float]
    gain: list[float]
    gain_of_mask: list[float]
    kept: list[float]
    untouched: list[float]
    warnings: int


def score(scene: Scene) -> Scores:
    take = xr.Dataset(
        {"audio": (("channel", "sample"), scene.mics)},
        {"channel": scene.channels, "voice": ("channel", [scene.voices[voice] for voice in scene.voice_of])},
        {"sample_rate": scene.sample_rate},
    )
    with workspace() as folder, ks.resources(work_dir=folder), collecting_warnings() as raised:
        model = ks.fit_bleed(take)
        clean, masked = (ks.debleed(take, model=model, mode=mode)["audio"].values for mode in ("full", "mask"))
    scores = Scores([], [], [], [], [], len(raised))
    for tracks in zip(scene.truth, scene.mics, clean, masked, strict=True):
        truth, given, result, result_of_mask = np.array(tracks, float)
        if np.array_equal(truth, given):
            scores.untouched.append(sdr_db(given, result))
            continue
        scores.gain.append(gain_db(truth, given, result))
        scores.gain_of_mask.append(gain_db(truth, given, result_of_mask))
        scores.given.append(sdr_db(truth, given))
        scores.kept.append(kept_db(truth, result))
    return scores


def main(seeds: list[int]) -> None:
    warnings.simplefilter("ignore", KamscaleWarning)  # the table counts them
    print("| Case | Seed | Tracks | Median input SDR | Mean gain | Worst track | Mask alone | Median kept | Warnings |")
    print("|---" * 9 + "|")
    with_bleed, untouched = [], []
    for case in CASES:
        for seed in seeds:
            scene = generate(seed, case)
            scores = score(scene)
            untouched += scores.untouched
            cells = ["–"] * 5
            if scores.gain:
                with_bleed.append(scores)
                gains = np.mean(scores.gain), min(scores.gain), np.mean(scores.gain_of_mask)
                cells = [f"{value:.1f}" for value in (np.median(scores.given), *gains, np.median(scores.kept))]
            print(f"| {case} | {seed} | {len(scene.mics)} | {' | '.join(cells)} | {scores.warnings} |", flush=True)
    mean, mask = np.mean([(np.mean(scores.gain), np.mean(scores.gain_of_mask)) for scores in with_bleed], axis=0)
    print(f"\n{len(with_bleed)} scenes with bleed: mean gain {mean:.2f} dB, {mean - mask:.2f} dB above the mask alone")
    print(f"worst track with bleed: {min(min(scores.gain) for scores in with_bleed):+.2f} dB")
    print(f"{len(untouched)} tracks with no bleed: the change is at least {min(untouched):.0f} dB under the signal")


if __name__ == "__main__":
    if not all(argument.isdigit() for argument in sys.argv[1:]):
        sys.exit(__doc__)
    main([int(seed) for seed in sys.argv[1:] or HELD_OUT_SEEDS])
