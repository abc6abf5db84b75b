"""The music that several language versions of a soundtrack share, and each one's own dialogue."""

from functools import partial

import numpy as np

from kamscale.dsp.nmf.common import CommonSignal, band_levels, lags
from kamscale.dsp.stft import Framing
from kamscale.engine.passes import map_tasks
from kamscale.engine.signals import Audio, Stems
from kamscale.engine.transform import streamed
from kamscale.errors import KamscaleError, warn
from kamscale.methods.nmf.segments import Segments, fit_each, require_iterations

NAMES = ("music", "dialogue")

_FRAME_S = 0.09
_SEGMENT_S = 20.0
_LEVEL_BYTES = 256  # for each frame and version, while `lags` compares them


def separate(mix: Audio, *, versions: tuple[tuple[str, tuple[int, ...]], ...], iterations: int = 40) -> Stems:
    """Music and dialogue, for every row. `versions` holds each version's name and rows, and covers all rows."""
    require_iterations(iterations)
    if len(versions) < 2:
        raise KamscaleError(
            "The method common needs two or more versions of the soundtrack, to see what they share. "
            "Give one file for each: kamscale separate en.wav fr.wav de.wav --method common -o stems"
        )
    rows = tuple(tuple(own) for _, own in versions)
    if not all(rows) or sorted(row for own in rows for row in own) != list(range(mix.rows)):
        raise KamscaleError(f"The versions have the channels {rows}, but each of {mix.rows} must be in exactly one.")
    framing = Framing.lasting(_FRAME_S, mix.sample_rate)
    segments = Segments(streamed(mix, framing), CommonSignal(framing, rows, iterations), _SEGMENT_S)
    segments = segments.ready(reads=1, held_bytes=_LEVEL_BYTES * len(versions) * segments.spectra.frames)
    _warn_unless_in_step(segments, [name for name, _ in versions])
    return Stems(NAMES, fit_each("Finding the common music", segments))


def _warn_unless_in_step(segments: Segments[CommonSignal], names: list[str]) -> None:
    listen = partial(segments.gathered, partial(band_levels, versions=segments.model.versions))
    levels = map_tasks("Comparing the versions", listen, segments.spans, task_bytes=segments.task_bytes)
    for name, lag in zip(names, lags(np.concatenate(levels, axis=1)), strict=True):
        if lag is None:
            warn(
                f"{name} and {names[0]} seem to share no music, so their stems may be useless. "
                "Check that they are the same cut of one soundtrack, at the same speed."
            )
        elif abs(lag) > 1:
            warn(
                f"The music of {name} comes {abs(lag) * segments.spectra.step_s:.2f} s "
                f"{'later' if lag > 0 else 'earlier'} than that of {names[0]}, so their stems may be useless. "
                "Trim the files to start together."
            )
