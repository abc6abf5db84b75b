"""Each frame's most similar frames, as in REPET-SIM, searched within a bounded reach."""

import math

import numpy as np

from kamscale.dsp.kernels import Kernel
from kamscale.dsp.stft import Framing
from kamscale.jit import jit

BATCH_FRAMES = 128


def similar_frames(magnitude: np.ndarray, first: int, last: int, kernel: Kernel, framing: Framing) -> np.ndarray:
    """For the frames `first` up to `last` of `magnitude (frame, bin)`, their neighbours by cosine similarity.

    A frame is its own first neighbour. The others follow, most similar first, each within the similarity kernel's
    reach of it and at least its gap from all before. Returns `(frame, neighbour)`, padded with -1.
    """
    assert kernel.neighbours and kernel.gap_s
    count, gap, reach = kernel.neighbours, math.ceil(kernel.gap_s / framing.hop_s), kernel.halo_frames(framing)
    norms = np.sqrt(np.einsum("tf,tf->t", magnitude, magnitude, dtype=np.float64))
    scales = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 1e-30).astype(np.float32)
    chosen = np.full((last - first, min(count, 2 * reach // gap + 1)), -1)
    for start in range(first, last, BATCH_FRAMES):
        stop = min(start + BATCH_FRAMES, last)
        low, high = max(0, start - reach), min(len(magnitude), stop + reach)
        similarity = (magnitude[start:stop] * scales[start:stop, None]) @ magnitude[low:high].T * scales[low:high]
        _pick(np.argsort(-similarity, axis=1), low, start, gap, reach, chosen[start - first : stop - first])
    return chosen[:, : (chosen >= 0).sum(axis=1).max()]


def search_bytes(reach: int) -> int:
    """The memory of `similar_frames`, beside its input."""
    return 20 * BATCH_FRAMES * (2 * reach + BATCH_FRAMES)


@jit
def _pick(ranking: np.ndarray, low: int, start: int, gap: int, reach: int, chosen: np.ndarray) -> None:
    """Go down each row of `ranking`, which counts frames from `low`, and take those not near one already taken."""
    candidates = ranking.shape[1]
    taken_by = np.full(candidates, -1)
    for row in range(len(ranking)):
        own, found = start + row - low, 0
        for place in range(-1, candidates):
            frame = own if place < 0 else ranking[row, place]
            if taken_by[frame] != row and abs(frame - own) <= reach:
                chosen[row, found] = low + frame
                found += 1
                if found == chosen.shape[1]:
                    break
                for near in range(max(0, frame - gap + 1), min(candidates, frame + gap)):
                    taken_by[near] = row
