"""The lead voice, by source/filter NMF with melody tracking."""

from kamscale.dsp.nmf.source_filter import SourceFilter
from kamscale.dsp.stft import Framing
from kamscale.engine.signals import Audio, Stems
from kamscale.engine.transform import streamed
from kamscale.methods.nmf.segments import Segments, fit_each, require_iterations

NAMES = ("vocals", "accompaniment")

_SEGMENT_S = 30.0


def separate(mix: Audio, *, iterations: int = 30, frame_s: float = 0.09) -> Stems:
    """Vocals and accompaniment. Each half minute has its own register, formants and accompaniment templates."""
    require_iterations(iterations)
    framing = Framing.lasting(frame_s, mix.sample_rate)
    segments = Segments(streamed(mix, framing), SourceFilter(framing, iterations), _SEGMENT_S)
    return Stems(NAMES, fit_each("Fitting the voice's melody and formants", segments.ready(reads=1)))
