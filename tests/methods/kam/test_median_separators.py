"""HPSS, the REPETs and the centre mask."""

import numpy as np
import pytest
from librosa.decompose import hpss

import kamscale as ks
from kamscale.dsp.similarity import similar_frames
from kamscale.dsp.stft import Framing, istft, stft
from tests.methods.kam.mixes import RATE, dataset, gain_db, plain_neighbours, song

FRAMING = Framing(512, 128, RATE)


@pytest.mark.parametrize(("frames", "bins", "margin"), [(17, 17, 1), (31, 5, 2.5)])
def test_hpss_masks_equal_librosas_up_to_the_edges(frames, bins, margin):
    audio = sum(song(5))
    audio[:, 9000:15000] = 0
    spectra = ks.stft(dataset(audio), frame_s=0.064)
    sizes = {"frame_s": 0.064, "duration_s": frames * FRAMING.hop_s, "bandwidth_hz": bins * FRAMING.bin_hz}
    with ks.resources(chunk=3):
        ours = ks.separate(spectra, method="hpss", margin=margin, **sizes)["stft"].sel(source="percussive").values
    x = spectra["stft"].values
    _, mask = hpss(x, kernel_size=(frames, bins), margin=(1, margin), mask=True)
    assert (abs(ours - mask * x) <= 1e-6 * abs(x)).all()


def without_repeats(audio, neighbours):
    x = stft(audio, FRAMING)
    model = np.stack([np.median(abs(x[:, frames]), axis=1) for frames in neighbours], axis=1)
    return istft(
        x * (1 - np.minimum(model, abs(x)) / abs(x)) * (FRAMING.frequencies_hz() >= 100), FRAMING, len(audio[0])
    )


@pytest.mark.parametrize(("method", "repeats"), [("repet", 9), ("arepet", 3)])
def test_periodic_repets_equal_the_median_over_the_true_period(method, repeats):
    audio = sum(song(5.9))  # a period of 64 frames, which fits three times only once
    frames = stft(audio, FRAMING).shape[1]
    neighbours = [
        [n for n in range(t - 64 * repeats, t + 64 * repeats + 1, 64) if 0 <= n < frames] for t in range(frames)
    ]
    vocals = ks.separate(dataset(audio), method=method, frame_s=0.064)["audio"][0]
    np.testing.assert_allclose(vocals, without_repeats(audio, neighbours), atol=1e-6)


def test_similar_frames_equal_a_plain_search():
    magnitude = np.random.default_rng(0).exponential(size=(300, 6))
    kernel = ks.Kernel.similarity(7, gap_s=9.5 * FRAMING.hop_s, reach_s=49.5 * FRAMING.hop_s)
    found = similar_frames(magnitude.astype(np.float32), 20, 300, kernel, FRAMING)
    assert [list(row[row >= 0]) for row in found] == list(plain_neighbours(magnitude, 7, 10, 50))[20:]


def test_repet_sim_equals_the_median_over_similar_frames():
    audio = sum(song(5))
    magnitude = abs(stft(audio, FRAMING)).mean(axis=0).astype(float)
    with ks.resources(chunk=1):
        stems = ks.separate(dataset(audio), method="repet-sim", frame_s=0.064, neighbours=4, gap_s=0.5, reach_s=1.5)
    expected = without_repeats(audio, list(plain_neighbours(magnitude, 4, 32, 94)))
    np.testing.assert_allclose(stems["audio"][0], expected, atol=1e-6)


def test_centre_keeps_the_middle_and_drops_the_sides_and_antiphase():
    middle, left, leaning, opposed = (
        np.sin(np.arange(RATE) * step) * np.hanning(RATE) for step in (0.3, 0.7, 1.1, 1.9)
    )
    mix = np.array([middle + left + 0.3 * leaning + opposed, middle + leaning - opposed])
    kept = ks.separate(dataset(mix), method="centre")["audio"][0].values
    assert gain_db(np.array([middle, middle]), mix, kept) > 35
