"""Short stretches of audio for a browser. MP3 is the one compressed format that they all play."""

import base64
import io
import math
from collections.abc import Sequence

import numpy as np
import soundfile

BEST_KBPS = 192

_RATES_HZ = (32000, 44100, 48000)
_PEAK_DB = -3.0  # decoded MP3 overshoots
_LOUDNESS_DB = -20.0
_MOST_GAIN_DB = 40.0


def listening_gain_db(versions: Sequence[np.ndarray]) -> int:
    """One gain for all `versions`, so that they can be compared, which brings the loudest to a comfortable level."""
    peak = max(float(np.abs(audio).max()) for audio in versions)
    if not peak:
        return 0
    rms = max(math.sqrt(np.mean(np.square(audio), dtype=float)) for audio in versions) or peak
    return math.floor(min(_PEAK_DB - 20 * math.log10(peak), _LOUDNESS_DB - 20 * math.log10(rms), _MOST_GAIN_DB))


def encode_mp3(audio: np.ndarray, sample_rate: int, *, gain_db: float, kbps: int) -> bytes:
    """Encode mono or stereo `(channel, sample)`. At a constant bitrate the size is known, and browsers seek exactly."""
    if sample_rate not in _RATES_HZ:
        from scipy.signal import resample_poly

        rate = 44100 if sample_rate % 11025 == 0 else 48000
        audio, sample_rate = resample_poly(audio, rate, sample_rate, axis=1), rate
    file = io.BytesIO()
    # libsndfile spreads the levels 0 to 1 over 320 to 32 kbit/s, and refuses 1 itself.
    level = min((320 - kbps) / (320 - 32), 0.99)
    scaled = audio.T * 10 ** (gain_db / 20)
    soundfile.write(file, scaled, sample_rate, format="MP3", compression_level=level, bitrate_mode="CONSTANT")
    return file.getvalue()


def data_url(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"
