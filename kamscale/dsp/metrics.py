"""Measures of separation, in decibels. A measure that silence leaves undefined is NaN."""

import numpy as np

LIMIT_DB = 100.0  # a faultless estimate scores this, not infinity
MOST_JOINT_SOURCES = 6  # BSS Eval's cost grows with the cube of their number

_TAPS = 512
_SILENT_POWER = 1e-14  # -140 dB, under the last bit of 24
_RIDGE = 1e-12  # lets references be band-limited, or copies of each other


def ratio_db(signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Of two energies; NaN where both are 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(10 * np.log10(np.maximum(signal, 0) / np.maximum(noise, 0)), -LIMIT_DB, LIMIT_DB)


def energy(audio: np.ndarray) -> float:
    return float(np.square(audio, dtype=np.float64).sum())


def is_silent(audio: np.ndarray) -> bool:
    return energy(audio) <= _SILENT_POWER * audio.size


def si_sdr_db(reference: np.ndarray, estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Scale-invariant SDR (Le Roux et al., 2019), from the energies of reference, estimate and their difference."""
    with np.errstate(divide="ignore", invalid="ignore"):
        target = ((reference + estimate - error) / 2) ** 2 / reference
    return np.where(estimate > 0, ratio_db(target, estimate - target), np.nan)


def bss_energies(references: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """BSS Eval's parts of one channel of `estimates (source, sample)`: `(source, 3)`, target, interference, artefacts.

    The first `references` belong to the estimates, and any more only interfere. All parts are 0 where a reference is
    silent. Beyond `MOST_JOINT_SOURCES`, the interference is projected on the sum of the other references.
    """
    parts = np.zeros((len(estimates), 3))
    sounding = [source for source, reference in enumerate(references) if not is_silent(reference)]
    judged = [source for source in sounding if source < len(estimates) and not is_silent(estimates[source])]
    if len(references) > MOST_JOINT_SOURCES:
        total = references.sum(axis=0, dtype=np.float64)
        for source in judged:
            pair = np.stack([references[source], total - references[source]])
            parts[source] = bss_energies(pair, estimates[[source]])[0]
    elif judged:
        own, any_source = _projected_shares(references[sounding], estimates[judged])
        for column, source in enumerate(judged):
            target, explained = (shares[sounding.index(source), column] for shares in (own, any_source))
            parts[source] = energy(estimates[source]) * np.array([target, explained - target, 1 - explained])
    return parts


def bss_ratios_db(parts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """SDR, SIR and SAR (Vincent et al., 2006) from `bss_energies (..., 3)`, summed over channels."""
    target, interference, artefacts = np.moveaxis(parts, -1, 0)
    return (
        ratio_db(target, interference + artefacts),
        ratio_db(target, interference),
        ratio_db(target + interference, artefacts),
    )


def bss_bytes(references: int, samples: int) -> int:
    """The peak of `bss_energies`: correlations of every pair at up to four times the length, and a dense system."""
    joint = references if references <= MOST_JOINT_SOURCES else 2
    padded = 1 << (2 * samples).bit_length()
    return 8 * (joint * (4 * joint + 4) * padded + 3 * (joint * _TAPS) ** 2 + 4 * references * samples)


def _projected_shares(references: np.ndarray, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of each estimate that filters of one reference explain, and of all: both `(reference, estimate)`."""
    # One level under `bss_eval_sources`, which either permutes the estimates or fails with NumPy 2.
    from fast_bss_eval.numpy.metrics import square_cosine_metrics

    references, estimates = (np.asarray(audio, np.float64) for audio in (references, estimates))
    return square_cosine_metrics(references, estimates, filter_length=_TAPS, pairwise=True, load_diag=_RIDGE)
