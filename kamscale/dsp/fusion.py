"""Fusion weights (Jaureguiberry et al., 2013), from the Gram matrix of the members' errors.

Weights `α` that sum to 1 leave the error `Σ α_k (estimate_k - reference)`, whose energy is `αᵀ G α`.
"""

import numpy as np


def error_gram(errors: np.ndarray) -> np.ndarray:
    """`G (member, member)` of real or complex `errors (member, ...)`. It is a sum over any split of the samples."""
    flat = errors.reshape(len(errors), -1).astype(np.result_type(errors, np.float64))
    return (flat @ flat.conj().T).real


def best_weights(gram: np.ndarray) -> np.ndarray:
    """The exact solution of equation 7: the least `αᵀ G α` with `α ≥ 0` and `Σ α = 1`. Faultless members share it.

    With `G = AᵀA`, the non-negative least-squares solution of `[A; 1ᵀ] β = [0; 1]` is a multiple of it.
    """
    from scipy.optimize import nnls

    errors = np.diag(gram)
    if not errors.all():
        return (errors == 0) / np.count_nonzero(errors == 0)
    values, vectors = np.linalg.eigh(gram / errors.min())
    system = np.vstack([np.sqrt(np.maximum(values, 0))[:, None] * vectors.T, np.ones(len(gram))])
    multiple, _ = nnls(system, np.append(np.zeros(len(gram)), 1), maxiter=100 * len(gram))
    return multiple / multiple.sum()


def best_member(grams: np.ndarray) -> np.ndarray:
    """Selection: a weight of 1 for the member with the best mean SDR over `grams (song, member, member)`."""
    errors = np.diagonal(grams, axis1=1, axis2=2)
    return np.eye(errors.shape[1])[np.log(errors + 1e-30).sum(axis=0).argmin()]


def band_of_bins(lower_edges_hz: np.ndarray, frequencies_hz: np.ndarray) -> np.ndarray:
    """Each frequency's band. The first starts at 0, and the last has no end."""
    return np.searchsorted(lower_edges_hz, frequencies_hz, side="right") - 1
