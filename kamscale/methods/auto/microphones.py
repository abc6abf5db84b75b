"""The first look at a sample: each microphone's gain, which ones are dead, and which voices are really one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from kamscale.dsp.bleed.calibration import gain_differences, move_together
from kamscale.dsp.bleed.mask import Leakage
from kamscale.engine.passes import map_tasks
from kamscale.errors import warn
from kamscale.methods.auto.plan import Plan
from kamscale.methods.auto.sample import MOMENT_FRAMES, PROBE_BINS, Sample

LEFT_ALONE = -1

_ROWS_PER_TASK = 12
_STEADY = 2.0  # a dead microphone's loudest moments are within this factor in power of its quietest,
_FAINT = 10**-2.5  # and so far under the loudest microphone


@dataclass(frozen=True)
class Microphones:
    """Each channel's amplitude `gain`, and the voice that it is `heard_as`: its own, its twin's, or `LEFT_ALONE`.

    Tiles hold only the `rows` that take part, and know only the `voices` that these are heard as.
    """

    gain: np.ndarray
    heard_as: np.ndarray

    @cached_property
    def rows(self) -> np.ndarray:
        return np.flatnonzero(self.heard_as != LEFT_ALONE)

    @cached_property
    def voices(self) -> np.ndarray:
        return np.unique(self.heard_as[self.rows])

    def leakage(self, ratios: np.ndarray | None = None) -> Leakage:
        """For tiles, from `ratios (channel, voice)`; without them, no leakage at all."""
        shape = len(self.rows), len(self.voices)
        chosen = np.zeros(shape, np.float32) if ratios is None else ratios[np.ix_(self.rows, self.voices)]
        return Leakage(chosen, np.searchsorted(self.voices, self.heard_as[self.rows]))

    def scale(self, level: float = 1) -> np.ndarray:
        """What brings each of `rows` to a mean power of about 1, in a band whose mean power is `level`."""
        return (1 / (self.gain[self.rows] * np.sqrt(level))).astype(np.float32)


def survey(
    sample: Sample, plan: Plan, voice_of: np.ndarray, channels: Sequence[str], voices: Sequence[str]
) -> Microphones:
    """Compare all microphones in pairs, and warn of what is amiss."""
    tasks = -(-plan.rows // _ROWS_PER_TASK)
    shares = [range(first, plan.rows, tasks) for first in range(tasks)]
    found = map_tasks("Measuring gains", partial(_compare, sample), shares, task_bytes=surveying_bytes(plan))
    differences, twins = np.zeros((plan.rows, plan.rows)), np.zeros((plan.rows, plan.rows), bool)
    for rows, part in zip(shares, found, strict=True):
        differences[rows], twins[rows] = part["differences"], part["twins"]
    live = ~found[0]["dead"]
    for row in np.flatnonzero(~live):
        warn(f"{channels[row]} seems dead: it holds only silence or steady noise, and was left as it is.")

    heard_as = voice_of.copy()
    for first, second in np.argwhere(twins & live & live[:, None]):
        kept, merged = sorted(heard_as[[first, second]])
        if kept != merged:
            heard_as[heard_as == merged] = kept
            warn(
                f"The voices {voices[voice_of[first]]!r} and {voices[voice_of[second]]!r} seem to be one instrument, or "
                f"copies of each other: {channels[first]} and {channels[second]} rise and fall together. Neither was "
                "removed from the other. If they are one, give them one voice in the map."
            )
    differences -= differences.T
    known = np.isfinite(differences) & live & live[:, None]
    log_gain = np.where(known, differences, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    return Microphones(np.exp(log_gain / 2).astype(np.float32), np.where(live, heard_as, LEFT_ALONE))


def surveying_bytes(plan: Plan) -> int:
    return 3 * 4 * plan.rows * PROBE_BINS * (plan.sample_frames // MOMENT_FRAMES + 1) + 8_000_000


def _compare(sample: Sample, rows: range) -> dict[str, np.ndarray]:
    """Compare each of `rows` with all later ones."""

    def compare() -> dict[str, np.ndarray]:
        probe, octaves = sample.load("probe"), sample.load("octaves")
        with np.errstate(divide="ignore"):
            log_power = np.log(probe, out=probe).reshape(len(probe), -1)
        differences, twins = np.zeros((len(rows), len(probe))), np.zeros((len(rows), len(probe)), bool)
        for place, row in enumerate(rows):
            differences[place, row + 1 :] = gain_differences(log_power, row)
            twins[place, row + 1 :] = move_together(octaves, row)
        return {"differences": differences, "twins": twins, "dead": _dead(octaves.sum(axis=2))}

    return sample.folder.cached(f"pairs-{rows.start}", compare)


def _dead(levels: np.ndarray) -> np.ndarray:
    quiet, loud = np.quantile(levels, 0.25, axis=1), levels.max(axis=1)
    return (loud <= _STEADY * quiet) & (loud <= _FAINT * loud.max())
