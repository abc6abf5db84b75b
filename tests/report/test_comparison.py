import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kamscale as ks
from kamscale.engine.budget import Span
from kamscale.engine.sources import ArrayAudio
from kamscale.report.comparison import Comparison, measure
from kamscale.report.excerpts import Allowance, Request, make_excerpts

RATE = 1000


def compare(before, after, span=None, rate=RATE):
    tracks = tuple(range(row, row + 1) for row in range(len(before)))
    return Comparison(ArrayAudio(before, rate), ArrayAudio(after, rate), tracks, span or Span(0, before.shape[1]))


@settings(max_examples=15)
@given(start=st.integers(0, 900), samples=st.integers(1, 2000), chunk_s=st.floats(0.03, 3))
def test_levels_equal_plain_sums_at_any_chunk_size(start, samples, chunk_s):
    before, after = np.random.default_rng(0).standard_normal((2, 2, 3000))
    with ks.resources(chunk=chunk_s):
        levels = measure(compare(before, after, Span(start, start + samples)))
    assert (levels.edges[0], levels.edges[-1]) == (start, start + samples)
    expected = np.add.reduceat(np.square([before, after, before - after])[..., : start + samples], levels.edges[:-1], 2)
    np.testing.assert_allclose(levels.energy, expected, rtol=1e-4)
    np.testing.assert_allclose(levels.mean_power(1, 1)[:, 0], expected[:, 1].sum(axis=1) / samples, rtol=1e-4)


def test_levels_do_not_grow_with_length():
    def cells(hours):
        audio = np.ones((1, hours * 3600 * 20))
        with ks.resources(chunk=3600):
            return measure(compare(audio, audio, rate=20)).energy.shape

    assert cells(1) == cells(3)


@pytest.mark.parametrize("bleed_s", [0, 31, 58])
def test_exposed_bleed_is_chosen_over_louder_bleed_that_is_covered(bleed_s):
    after, removed = np.zeros((2, 1, 60 * RATE))
    after[:, 10 * RATE : 12 * RATE], removed[:, 10 * RATE : 12 * RATE] = 1, 0.15
    removed[:, bleed_s * RATE : (bleed_s + 2) * RATE] = 0.1
    start, stop = measure(compare(after + removed, after)).most_changed(0, 6 * RATE)
    assert stop - start == 6 * RATE
    assert start / RATE == pytest.approx(np.clip(bleed_s - 2, 0, 54), abs=0.1)


def test_a_stem_is_heard_where_it_plays_against_the_rest():
    stems = np.zeros((2, 60 * RATE))
    stems[0, 40 * RATE : 46 * RATE], stems[1], stems[1, : 10 * RATE] = 0.3, 0.3, 1
    comparison = Comparison(None, ArrayAudio(stems, RATE), (range(1), range(1, 2)), Span(0, 60 * RATE), sources=2)
    assert measure(comparison).most_contested(0, 6 * RATE) == (40 * RATE, 46 * RATE)


@pytest.mark.parametrize("tracks", [30, 64, 256])
def test_excerpts_of_noise_keep_to_the_budget(tracks):
    allowance, rate = Allowance.of(3 * tracks, 1), 48000
    noise = np.random.default_rng(0).standard_normal((1, allowance.duration_s * rate))
    request = Request(0, Span(0, noise.size), versions=1)
    (excerpt,) = make_excerpts(compare(noise, noise, rate=rate), [request], allowance, held_bytes=0)
    assert allowance.duration_s >= 3
    assert 10e6 < 3 * tracks * (len(excerpt.sounds[0]) + len(excerpt.pictures[0])) < 15e6
