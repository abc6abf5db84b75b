"""The equations of KAMIR: Prätzlich, Bittner, Liutkus and Müller, ICASSP 2015.

Powers are `(bin, microphone, frame)` or `(bin, voice, frame)`, and the interference matrices Λ are
`(bin, microphone, voice)`, so that the sums over voices and frames are matrix products. `own (microphone, voice)` is 1
where the microphone belongs to the voice: the paper's φ.
"""

import numpy as np

_TINY = 1e-30  # keeps digital silence from dividing by zero
_LEAST_LEAKAGE = 1e-12  # stands in for ρ = 0, since equation 7 divides by Λ


def initial_leakage(own: np.ndarray, rho: float, bins: int) -> np.ndarray:
    """Equation 6."""
    return np.tile(np.where(own, 1, rho).astype(np.float32), (bins, 1, 1))


def voice_power(image_power: np.ndarray, leakage: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Equation 7: the mean over a voice's microphones of their power, each divided by its Λ."""
    weights = own / own.sum(axis=0) / np.maximum(leakage, _LEAST_LEAKAGE)
    return weights.astype(np.float32).transpose(0, 2, 1) @ image_power


def wiener_gain(power: np.ndarray, leakage: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Equation 5: each microphone's gain for its own voice, `(bin, microphone, frame)`."""
    wanted = power[:, own.argmax(axis=1)]
    wanted *= (leakage * own).sum(axis=2, keepdims=True)
    total = leakage @ power
    total += _TINY
    wanted /= total
    return wanted


def leakage_sums(
    observed: np.ndarray, power: np.ndarray, leakage: np.ndarray, beta: float
) -> tuple[np.ndarray, np.ndarray]:
    """The numerator and denominator of equation 9 over these frames, in float64, whose range they need."""
    power = power.astype(np.float64)
    model = leakage.astype(np.float64) @ power
    model += _TINY
    weight = 1 / model if beta == 0 else model ** (beta - 1)
    by_frame = power.transpose(0, 2, 1)
    denominator = weight @ by_frame
    weight /= model
    weight *= observed
    return weight @ by_frame, denominator


def updated_leakage(leakage: np.ndarray, numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Equation 9. A voice that never plays keeps its Λ."""
    return leakage * np.divide(numerator, denominator, out=np.ones_like(numerator), where=denominator > 0)


def normalised(leakage: np.ndarray, rho: float, *, by: str) -> tuple[np.ndarray, np.ndarray]:
    """Λ within [ρ, 1], and the factor `(bin, voice)` by which each voice's power makes up for it.

    `by="voice"` is equations 10 and 11. `by="channel"` is the paper's footnote 1, which rescales no power.
    """
    total = leakage.sum(axis=1 if by == "voice" else 2, keepdims=True)
    rescale = total[:, 0] if by == "voice" else np.ones((len(leakage), leakage.shape[2]))
    within = np.maximum(rho, leakage / np.maximum(total, np.finfo(float).tiny))
    return within.astype(np.float32), rescale.astype(np.float32)


def sigmoid(gain: np.ndarray, slope: float, threshold: float) -> np.ndarray:
    """Equation 12, written with tanh, which cannot overflow."""
    return 0.5 + 0.5 * np.tanh(slope / 2 * (gain - threshold))
