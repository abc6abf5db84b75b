import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from kamscale.dsp.stft import Framing, istft, stft


@settings(max_examples=40)
@given(samples=st.integers(1, 3000), size=st.sampled_from([16, 256, 1024]), overlaps=st.sampled_from([2, 4, 8]))
def test_it_inverts_to_rounding_edges_included(samples, size, overlaps):
    audio = np.random.default_rng(samples).uniform(-1, 1, (2, samples)).astype(np.float32)
    framing = Framing(size, size // overlaps, 8000)
    np.testing.assert_allclose(istft(stft(audio, framing), framing, samples), audio, atol=1e-6)


def test_it_equals_scipys_transform():
    audio = np.random.default_rng(0).standard_normal(5000)
    framing = Framing(256, 64, 8000)
    scipys = signal.ShortTimeFFT(signal.get_window("hann", 256), 64, 8000, phase_shift=None)
    np.testing.assert_allclose(stft(audio[None], framing)[0].T, scipys.stft(audio), atol=1e-4)
    np.testing.assert_allclose(framing.times_s(*framing.frames_over(0, 5000)), scipys.t(5000))


@pytest.mark.parametrize(("rate", "size"), [(44100, 8192), (48000, 8192), (96000, 16384), (192000, 32768)])
def test_frames_are_set_in_time(rate, size):
    assert Framing.lasting(0.17, rate) == Framing(size, size // 4, rate)
