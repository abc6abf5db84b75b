import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kamscale.dsp.nmf import score, source_filter
from kamscale.dsp.nmf.common import CommonSignal
from kamscale.dsp.nmf.core import Factorisation, beta_divergence
from kamscale.dsp.stft import Framing

FRAMES, BINS = 11, 13
PLAIN = {"activations": (FRAMES, 3), "templates": (3, BINS)}
VOICE = {"pitches": (FRAMES, 5), "combs": (5, BINS), "vowels": (FRAMES, 2), "formants": (2, 4), "bumps": (4, BINS)}
COMMON = {"music": (FRAMES, 3), "templates": (3, BINS), "always": (FRAMES, 1)} | {
    f"{name}_{version}": shape
    for version in range(2)
    for name, shape in (("filter", (1, BINS)), ("dialogue", (FRAMES, 2)), ("voices", (2, BINS)))
}
MODELS = {
    "score": (score.STRUCTURE, PLAIN),
    "source/filter": (source_filter.STRUCTURE, PLAIN | VOICE),
    "common": (CommonSignal(Framing(16, 4, 8000), ((0,), (1,)), 1).structure, COMMON),
}


def started(model, beta, seed=0, zeros=0.0):
    structure, shapes = MODELS[model]
    rng = np.random.default_rng(seed)

    def draw(shape):
        return rng.lognormal(size=shape) * (rng.random(shape) >= zeros)

    observed = draw((len(structure), FRAMES, BINS))
    return Factorisation(observed, structure, {name: draw(shape) for name, shape in shapes.items()}, beta)


@settings(max_examples=120)
@given(
    model=st.sampled_from(list(MODELS)),
    beta=st.sampled_from([0, 0.25, 1, 2]) | st.floats(-0.5, 3).map(lambda beta: round(beta, 2)),
    seed=st.integers(0, 10_000),
    zeros=st.sampled_from([0, 0.3]),
)
def test_no_update_raises_the_divergence_or_fills_a_zero(model, beta, seed, zeros):
    fit = started(model, beta, seed, zeros)
    first, masks = fit.divergence(), {name: factor == 0 for name, factor in fit.factors.items()}
    for name in list(masks) * 3:
        before = fit.divergence()
        fit.run([name], 1)
        assert fit.divergence() <= before * (1 + 1e-9)
        assert not fit.factors[name][masks[name]].any()
    assert zeros or fit.divergence() < first


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("beta", [0, 0.5, 1, 2])
def test_the_gradient_is_that_of_the_divergence(model, beta):
    fit, step = started(model, beta), 1e-6
    for name, factor in list(fit.factors.items()):
        negative, positive = fit.gradient(name)
        direction = np.random.default_rng(1).standard_normal(factor.shape)
        divergences = []
        for sign in (1, -1, 0):
            fit.replace(name, factor + sign * step * direction)
            divergences.append(fit.divergence())
        slope = (divergences[0] - divergences[1]) / (2 * step)
        assert np.sum((positive - negative) * direction) == pytest.approx(slope, rel=1e-4)


def test_kullback_leibler_updates_are_lee_and_seungs():
    fit = started("score", 1)
    v, h, w = fit.observed[0], fit.factors["activations"], fit.factors["templates"]
    for _ in range(5):
        h = h * ((v / (h @ w)) @ w.T) / w.sum(axis=1)
        w = w * (h.T @ (v / (h @ w))) / h.sum(axis=0)[:, None]
    fit.run(["activations", "templates"], 5)
    np.testing.assert_allclose(fit.model(0), h @ w, rtol=1e-6)


@pytest.mark.parametrize(("beta", "expected"), [(0, 1 - np.log(2)), (1, 4 * np.log(2) - 2), (2, 2)])
def test_the_named_divergences(beta, expected):
    assert beta_divergence(np.array([4.0]), np.array([2.0]), beta) == pytest.approx(expected)
    assert beta_divergence(np.array([4.0]), np.array([2.0]), beta + 1e-6) == pytest.approx(expected, rel=1e-4)
