import tracemalloc

import numpy as np
import pytest

from kamscale.dsp import warping
from kamscale.dsp.alignment import BYTES_PER_FRAME, align, chroma
from kamscale.dsp.stft import Framing, stft
from tests.helpers import RATE
from tests.scores import compose, perform

FRAMING = Framing.lasting(0.09, RATE)
SECONDS = 30


def notes_of(seed):
    return np.concatenate(list(compose(SECONDS, seed).values()))


NOTES = notes_of(0)
SPANS_S, PITCHES = NOTES[:, :2], NOTES[:, 2].astype(int)
HEARD = chroma(stft(perform(NOTES, SECONDS)[None], FRAMING), FRAMING)


def aligned(spans_s, pitches=PITCHES, heard=HEARD):
    return align(heard, FRAMING, spans_s, pitches, np.ones(len(pitches), bool))


def test_a_right_score_is_left_exactly_as_it_is():
    result = aligned(SPANS_S)
    assert result.matches and result.stray_s is None
    np.testing.assert_array_equal(result.spans_s, SPANS_S)


@pytest.mark.parametrize(
    "written",
    [lambda s: s + 2, lambda s: s + 0.2, lambda s: 2 + s + 0.3 * np.sin(s / 3), lambda s: s * 0.5, lambda s: s * 2.5],
    ids=["late", "a little late", "rubato", "twice as fast", "much slower"],
)
def test_a_wrong_timing_is_mended(written):
    result = aligned(written(SPANS_S))
    assert result.matches
    assert np.quantile(abs(result.spans_s - SPANS_S), 0.95) < 0.08


def test_an_excerpt_finds_its_place_in_the_score():
    first = 600
    result = aligned(SPANS_S, heard=HEARD[first:1400])
    assert np.quantile(abs(result.spans_s + first * FRAMING.hop_s - SPANS_S), 0.95) < 0.08


def test_other_music_does_not_match_and_keeps_its_timing():
    other = notes_of(1)
    result = aligned(other[:, :2], other[:, 2].astype(int))
    assert not result.matches and result.semitones == 0
    np.testing.assert_array_equal(result.spans_s, other[:, :2])


def test_a_transposition_is_named():
    result = aligned(SPANS_S, PITCHES + 2)
    assert not result.matches and result.semitones == -2


def test_sound_after_the_score_is_found():
    early = SPANS_S[:, 1] < 15
    result = aligned(SPANS_S[early], PITCHES[early])
    assert result.matches and result.stray_s == pytest.approx((16, 30), abs=3)


def test_the_band_finds_the_path_of_the_full_search(monkeypatch):
    rng = np.random.default_rng(0)
    reference = warping.unit_rows(np.repeat(rng.standard_normal((100, 13)), 8, axis=0))
    steps = np.cumsum(1 + 0.3 * np.sin(np.arange(750) / 40)).astype(int)
    query = warping.unit_rows(reference[steps] + 0.1 * rng.standard_normal((750, 13)))
    full, similarity = warping.warp(query, reference)
    monkeypatch.setattr(warping, "_COARSEST_FRAMES", 100)
    banded, banded_similarity = warping.warp(query, reference)
    assert banded_similarity == pytest.approx(similarity)
    assert (banded // 8 == steps // 8).all() and (full // 8 == steps // 8).all()


def test_half_an_hour_is_aligned_within_the_stated_memory():
    order = np.random.default_rng(0).integers(12, size=60)  # each half minute in another key
    heard = np.concatenate([np.roll(HEARD, up, axis=1) for up in order])
    spans_s = np.concatenate([SPANS_S + number * len(HEARD) * FRAMING.hop_s for number in range(60)])
    aligned(SPANS_S)  # compiles
    tracemalloc.start()
    result = aligned(2 + spans_s * 1.05, np.concatenate([PITCHES + up for up in order]), heard)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.quantile(abs(result.spans_s - spans_s), 0.95) < 0.08
    assert peak_bytes + heard.nbytes < BYTES_PER_FRAME * len(heard)
