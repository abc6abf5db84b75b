"""The music that several language versions of a soundtrack share, and each one's own dialogue."""

from kamscale.dsp.nmf.common import CommonSignal
from kamscale.dsp.stft import Framing
from kamscale.engine.signals import Audio, Stems
from kamscale.engine.transform import streamed
from kamscale.errors import KamscaleError
from kamscale.methods.nmf.segments import Segments, fit_each, require_iterations

NAMES = ("music", "dialogue")

_FRAME_S = 0.09
_SEGMENT_S = 20.0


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
    return Stems(NAMES, fit_each("Finding the common music", segments.ready(reads=1)))
