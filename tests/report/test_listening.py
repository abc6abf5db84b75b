import html
import io
import re

import numpy as np
import pytest
import soundfile as sf
import xarray as xr

import kamscale as ks
from tests.helpers import recording
from tests.report.pages import ODD_NAME, RATE, content, duet, error_db


def players(listening):
    """Each label's audio, without the gain that the caption states."""
    text = listening._repr_html_()
    gain = 10 ** (int(re.search(r"played at (\S+) dB", text)[1]) / 20)
    found = re.findall(r'<th>([^<]*)</th><td><audio controls aria-label="[^"]*" src="([^"]*)"', text)
    return {html.unescape(label): sf.read(io.BytesIO(content(url)))[0] / gain for label, url in found}


def test_a_range_of_several_datasets_plays_at_one_gain():
    mics = duet(4)
    take = recording(mics, {"flute": "flute", "horn": "horn"}, RATE)
    quiet = ks.stft(take.assign(audio=take["audio"] / 4))
    heard = players(ks.listen({ODD_NAME: take, "quiet": quiet}, channel="flute", start=2.5, end="0:03.5"))
    expected = mics["flute"][int(2.5 * RATE) : int(3.5 * RATE)]
    assert error_db(expected, heard[f"{ODD_NAME} · flute"]) < -25
    assert error_db(expected / 4, heard["quiet · flute"]) < -25
    assert list(players(ks.listen(take, end=0.1))) == ["flute", "horn"]


def test_stems_play_in_stereo_beside_their_mix():
    audio = np.random.default_rng(0).uniform(0.5, 1, (2, 2, 1)) * list(duet(1).values())
    stems = xr.Dataset(
        {"audio": (("source", "channel", "sample"), audio)}, {"source": ["a", "b"]}, {"sample_rate": RATE}
    )
    heard = players(ks.listen({"mix": stems.sum("source", keep_attrs=True), "stem": stems}, source="b"))
    assert error_db(audio.sum(axis=0).T, heard["mix"]) < -25
    assert error_db(audio[1].T, heard["stem · b"]) < -25


def test_a_long_recording_plays_its_start_and_is_refused_whole():
    hour = xr.Dataset({"audio": ("sample", np.broadcast_to(np.float32(0), 3600 * RATE))}, attrs={"sample_rate": RATE})
    assert [len(sound) for sound in players(ks.listen(hour)).values()] == [20 * RATE]
    with pytest.raises(ks.KamscaleError, match="1:00:00 of audio"):
        ks.listen(hour, end=3600)
