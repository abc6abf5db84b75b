from itertools import pairwise, product

import numpy as np
import pytest

from kamscale.dsp.melody import track_melody, viterbi


@pytest.mark.parametrize("seed", range(4))
def test_viterbi_finds_the_best_of_all_paths(seed):
    rng = np.random.default_rng(seed)
    reward, cost = rng.standard_normal((6, 3)), rng.random((3, 3))

    def total(path):
        return reward[range(6), path].sum() - sum(cost[to, origin] for origin, to in pairwise(path))

    assert tuple(viterbi(reward, cost)) == max(product(range(3), repeat=6), key=total)


def test_the_melody_ignores_a_blip_and_a_far_instrument_and_rests():
    sung = 50 + np.round(6 * np.sin(np.arange(300) / 15)).astype(int)
    salience = np.full((300, 145), 0.01, np.float32)
    salience[np.arange(240), sung[:240]] = 1
    salience[100, 90] = 5
    salience[150:200, 140] = 1.5
    path, voiced = track_melody(salience, steps_per_semitone=4, hop_s=0.023)
    assert abs(path - sung)[:240].max() == 0
    assert voiced[:238].all() and not voiced[245:].any()
