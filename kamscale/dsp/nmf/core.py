"""Multiplicative β-divergence updates for any model that is a sum of products of matrices.

A model names its factors in a *structure*. Each observed spectrogram `(frame, bin)` is a sum of terms, a term is an
elementwise product of chains, and a chain is a matrix product of factors. Plain NMF is `[[(("H", "W"),)]]`.
A factor may appear once in each observation, and so couple several. Zeros in a factor stay zero: that is how scores
and melodies constrain it.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

import numpy as np

Chain: TypeAlias = tuple[str, ...]
Term: TypeAlias = tuple[Chain, ...]
Structure: TypeAlias = Sequence[Sequence[Term]]
Factors: TypeAlias = dict[str, np.ndarray]

FLOOR = 1e-9  # added to observations and models alike, which are scaled to a mean near 1: silence stays finite
_SMALLEST = 1e-12  # entries of a factor stop falling here, since products of smaller ones are subnormal, and slow


class Factorisation:
    """The `factors` of a `structure`, on their way to explain `observed (observation, frame, bin)`."""

    def __init__(
        self, observed: np.ndarray, structure: Structure, factors: Mapping[str, np.ndarray], beta: float
    ) -> None:
        self.observed = observed + FLOOR
        self.structure = structure
        self.factors = dict(factors)
        self.beta = beta
        self._chains: dict[Chain, np.ndarray] = {}

    def run(self, names: Iterable[str], iterations: int) -> None:
        """Update the factors in `names` in turn, `iterations` times over."""
        for name in tuple(names) * iterations:
            self.replace(name, updated(self.factors[name], self.gradient(name), self.beta))

    def replace(self, name: str, factor: np.ndarray) -> None:
        self.factors[name] = factor
        self._chains = {chain: value for chain, value in self._chains.items() if name not in chain}

    def gradient(self, name: str) -> np.ndarray:
        """The negative and the positive part of the divergence's gradient in a factor, as `(2, *shape)`.

        For a factor that all frames share, it is the sum of this over any split of the frames.
        """
        parts = np.zeros((2, *self.factors[name].shape), self.observed.dtype)
        for index, terms in enumerate(self.structure):
            uses = [(term, chain) for term in terms for chain in term if name in chain]
            for term, chain in uses:
                others = [self._chain(other) for other in term if other != chain]
                place = chain.index(name)
                for part, weights in zip(parts, self._weights(index, others), strict=True):
                    part += self._project(weights, chain[:place], chain[place + 1 :])
        return parts

    def term(self, term: Term) -> np.ndarray:
        return reduce(np.multiply, map(self._chain, term))

    def model(self, index: int) -> np.ndarray:
        """What the factors make of one observation, as a fresh `(frame, bin)`."""
        first, *rest = map(self.term, self.structure[index])
        total = first + FLOOR
        for term in rest:
            total += term
        return total

    def divergence(self) -> float:
        return sum(beta_divergence(seen, self.model(index), self.beta) for index, seen in enumerate(self.observed))

    def _chain(self, chain: Chain) -> np.ndarray:
        if chain not in self._chains:
            self._chains[chain] = product(self.factors, chain)
        return self._chains[chain]

    def _weights(self, index: int, others: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
        """`V D^(β-2)` and `D^(β-1)`, times the term's other chains. None stands for all ones."""
        model = self.model(index)
        scales = others if self.beta == 1 else [model ** (self.beta - 1), *others]
        negative = np.divide(self.observed[index], model, out=model)
        if not scales:
            return negative, None
        positive = reduce(np.multiply, scales)
        negative *= positive
        return negative, positive

    def _project(self, weights: np.ndarray | None, left: Chain, right: Chain) -> np.ndarray:
        """`Lᵀ weights Rᵀ`, for the products to the left and to the right of a factor."""
        if weights is None:
            rows = self._chain(left).sum(axis=0)[:, None] if left else 1
            return np.multiply(rows, self._chain(right).sum(axis=1) if right else 1)
        if left:
            weights = self._chain(left).T @ weights
        return weights @ self._chain(right).T if right else weights


def product(factors: Mapping[str, np.ndarray], chain: Chain) -> np.ndarray:
    """Multiplied from the right, since only the first factor grows with the frames."""
    return reduce(lambda right, left: left @ right, (factors[name] for name in reversed(chain)))


def updated(factor: np.ndarray, gradient: np.ndarray, beta: float) -> np.ndarray:
    """One majorisation-minimisation step (Févotte and Idier, 2011), which never raises the divergence."""
    negative, positive = gradient
    ratio = np.divide(negative, positive, out=np.ones_like(negative), where=positive > 0)
    if not 1 <= beta <= 2:
        ratio **= 1 / (2 - beta) if beta < 1 else 1 / (beta - 1)
    return np.maximum(factor * ratio, np.minimum(factor, _SMALLEST)).astype(factor.dtype, copy=False)


def beta_divergence(observed: np.ndarray, model: np.ndarray, beta: float) -> float:
    """Itakura–Saito at β = 0, Kullback–Leibler at 1, half the squared distance at 2. Both arrays are positive."""
    x, y = observed.astype(np.float64), model.astype(np.float64)
    if beta == 0:
        return float(np.sum(x / y - np.log(x / y) - 1))
    if beta == 1:
        return float(np.sum(x * np.log(x / y) - x + y))
    return float(np.sum(x**beta + (beta - 1) * y**beta - beta * x * y ** (beta - 1)) / (beta * (beta - 1)))


def normalised(observed: np.ndarray) -> np.ndarray:
    """Scaled to a mean of 1, so that a fit does not depend on the recording's level."""
    return observed / typical_level(observed)


def typical_level(observed: np.ndarray) -> np.float32:
    return np.float32(max(observed.mean(dtype=np.float64), 1e-30))


def random_factor(random: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Values around 1, and well away from 0, which updates leave only slowly."""
    return random.random((rows, columns), np.float32) + 0.5


def random_pair(random: np.random.Generator, observed: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Activations `(frame, rank)` and templates `(rank, bin)` near the mean spectrum of `observed (frame, bin)`."""
    frames, bins = observed.shape
    return random_factor(random, frames, rank) / rank, random_factor(random, rank, bins) * observed.mean(axis=0)


def term_product(factors: Mapping[str, np.ndarray], term: Term) -> np.ndarray:
    return reduce(np.multiply, (product(factors, chain) for chain in term))
