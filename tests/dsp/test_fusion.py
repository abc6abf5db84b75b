import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from kamscale.dsp.fusion import best_member, best_weights, error_gram
from kamscale.dsp.refinement import mean_of_similar


@settings(max_examples=40)
@given(members=st.integers(2, 7), seed=st.integers(0, 10_000), scale=st.sampled_from([1e-6, 1, 1e4]))
def test_the_weights_are_a_direct_solvers_and_beat_selection(members, seed, scale):
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal(200)
    estimates = truth + rng.standard_normal((members, 9)) @ rng.standard_normal((9, 200)) + rng.standard_normal(200)

    def error(weights):
        return np.mean((truth - weights @ estimates) ** 2)

    direct = minimize(
        error,
        np.full(members, 1 / members),
        bounds=[(0, 1)] * members,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        method="SLSQP",
        options={"ftol": 1e-13},
    )
    gram = error_gram(scale * (estimates - truth))
    np.testing.assert_allclose(best_weights(gram), direct.x, atol=1e-5)
    assert error(best_member(gram[None])) == min(map(error, np.eye(members)))
    assert error(best_weights(gram)) <= error(best_member(gram[None])) * (1 + 1e-12)


def test_copies_and_faultless_members():
    error, other = np.random.default_rng(0).standard_normal((2, 1000))
    assert best_weights(error_gram(np.stack([error, error, -error])))[2] == pytest.approx(0.5)
    assert best_weights(error_gram(np.stack([error, 0 * error]))).tolist() == [0, 1]
    assert best_weights(error_gram(np.stack([error, 1e-7 * other])))[1] == pytest.approx(1)
    assert best_weights(np.zeros((2, 2))).tolist() == [0.5, 0.5]


def test_selection_goes_by_mean_sdr_and_not_by_the_loudest_song():
    assert best_member(np.array([np.diag([100.0, 110]), np.diag([2.0, 1])])).tolist() == [0, 1]


def test_similar_frames_mend_a_damaged_one():
    loop = np.random.default_rng(0).random((100, 40)).astype(np.float32) ** 4
    damaged = np.tile(loop, (4, 1))
    damaged[150, :10] = 0
    assert abs(mean_of_similar(damaged, 10)[150] - loop[50]).max() < 0.15 * loop[50].max()
    np.testing.assert_allclose(mean_of_similar(loop[:5], 10), loop[:5], rtol=1e-5)
