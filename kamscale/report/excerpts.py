"""What the page plays and shows of each track, within a budget of bytes that keeps it small enough to mail."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib import colormaps
from PIL import Image

from kamscale.dsp.stft import Framing
from kamscale.engine.budget import Span, split
from kamscale.engine.passes import map_tasks
from kamscale.engine.signals import Stft
from kamscale.engine.sources import ArrayAudio
from kamscale.report.comparison import VERSIONS, Comparison
from kamscale.report.mp3 import BEST_KBPS, encode_mp3, listening_gain_db
from kamscale.report.spectrogram import COLOUR_MAP, FRAME_S, RANGE_DB, Grid, power_db

# Base64 adds a third to both, and the text of 256 tracks takes up to 4 MB.
_AUDIO_BYTES = 12_250_000
_PICTURE_BYTES = 2_750_000
HELD_BYTES = _AUDIO_BYTES + _PICTURE_BYTES

# Seconds and kbit/s, best first. MP3 has only these bitrates.
_QUALITIES = ((8, 128), (8, 96), (6, 96), (6, 80), (5, 64), (4, 64), (4, 48), (3, 48), (3, 40))
_LARGEST_PICTURE_BYTES = 30_000
_COLUMNS, _BANDS = 480, 240
_READ_S = 0.5
_FADE_S = 0.005
_ENCODER_BYTES = 30_000_000
_QUIETEST_TOP_DB = -80


@dataclass(frozen=True)
class Allowance:
    """What each version of each track may take."""

    duration_s: int
    kbps: int
    picture_bytes: int

    @classmethod
    def of(cls, versions: int, channels: int) -> "Allowance":
        """The best at which so many `versions` fit in one page."""
        fitting = (quality for quality in _QUALITIES if versions * _mp3_bytes(*quality) <= _AUDIO_BYTES)
        duration_s, kbps = next(fitting, _QUALITIES[-1])
        if channels == 2 and versions * _mp3_bytes(duration_s, BEST_KBPS) <= _AUDIO_BYTES:
            kbps = BEST_KBPS
        return cls(duration_s, kbps, min(_LARGEST_PICTURE_BYTES, _PICTURE_BYTES // max(versions, 1)))


@dataclass(frozen=True)
class Excerpt:
    """An MP3 and a WebP spectrogram for each version. They share one gain, and one scale that ends at `top_db`."""

    span: Span
    gain_db: int
    top_db: int
    sounds: tuple[bytes, ...]
    pictures: tuple[bytes, ...]


@dataclass(frozen=True)
class Request:
    """A track that did not change needs only its first version."""

    track: int
    span: Span
    versions: int = len(VERSIONS)


def excerpt_task_bytes(comparison: Comparison) -> int:
    version_bytes = 4 * comparison.channels * _QUALITIES[0][0] * max(comparison.sample_rate, 48000)
    return comparison.peak_bytes(round(_READ_S * comparison.sample_rate)) + 16 * version_bytes + _ENCODER_BYTES


def make_excerpts(
    comparison: Comparison, requests: Sequence[Request], allowance: Allowance, *, held_bytes: int
) -> list[Excerpt]:
    task = partial(_excerpt, comparison, allowance)
    return map_tasks(
        "Making excerpts", task, requests, task_bytes=excerpt_task_bytes(comparison), held_bytes=held_bytes
    )


def _excerpt(comparison: Comparison, allowance: Allowance, request: Request) -> Excerpt:
    rate = comparison.sample_rate
    pieces = split(*request.span, round(_READ_S * rate))
    versions = np.concatenate([comparison.read_track(request.track, *piece) for piece in pieces], axis=2)
    versions = _faded(versions[: request.versions], round(_FADE_S * rate))
    gain_db = listening_gain_db(list(versions))
    levels_db = [_spectrogram_db(audio, rate) for audio in versions]
    top_db = max(math.ceil(np.max(levels_db)), _QUIETEST_TOP_DB)
    return Excerpt(
        request.span,
        gain_db,
        top_db,
        tuple(encode_mp3(audio, rate, gain_db=gain_db, kbps=allowance.kbps) for audio in versions),
        tuple(_picture(1 + (level_db - top_db) / RANGE_DB, allowance.picture_bytes) for level_db in levels_db),
    )


def _faded(audio: np.ndarray, samples: int) -> np.ndarray:
    """So that the loop does not click."""
    from_start = np.arange(1, audio.shape[-1] + 1, dtype=np.float32)
    return audio * np.minimum(np.minimum(from_start, from_start[::-1]) / samples, 1)


def _spectrogram_db(audio: np.ndarray, sample_rate: int) -> np.ndarray:
    """`(column, band)`."""
    spectra = Stft(ArrayAudio(audio, sample_rate), Framing.lasting(FRAME_S, sample_rate))
    grid = Grid.over(spectra.framing, Span(0, spectra.samples), most_columns=_COLUMNS, bands=_BANDS)
    return power_db(grid.means(grid.sums(spectra, grid.frames)).mean(axis=0))


def _picture(brightness: np.ndarray, most_bytes: int) -> bytes:
    """`(column, band)` from 0 to 1, as WebP, shrunk until it fits."""
    image = Image.fromarray(colormaps[COLOUR_MAP](brightness.T[::-1].clip(0, 1), bytes=True)[:, :, :3])
    while True:
        file = io.BytesIO()
        image.save(file, "WEBP", quality=70, method=2)
        if file.tell() <= most_bytes:
            return file.getvalue()
        scale = 0.95 * math.sqrt(most_bytes / file.tell())
        image = image.resize((max(1, int(image.width * scale)), max(1, int(image.height * scale))))


def _mp3_bytes(duration_s: float, kbps: int) -> float:
    """With the encoder's header and padding, which take up to four frames."""
    return (duration_s + 0.15) * kbps * 125
