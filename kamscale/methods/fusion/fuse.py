"""The fusion of any separators' results."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from kamscale.dsp.stft import Framing
from kamscale.engine.datasets import to_dataset
from kamscale.engine.signals import Audio, Stft
from kamscale.methods.fusion.blend import BandBlend, Blend, Stacked
from kamscale.methods.fusion.results import Result, ResultLike, open_result, require_alike, require_same_stems
from kamscale.methods.fusion.weights import BAND_FRAME_S, require_several, weights_for


def fuse(results: Sequence[ResultLike], *, weights: xr.Dataset | Sequence[float] | None = None) -> xr.Dataset:
    """A weighted mean of several separators' results, stem by stem. Lazy.

    Args:
        results: Datasets with sources, or folders with a file for each stem, from any program. They must agree in
            their stems' names, and in rate, length and channels.
        weights: From `fit_fusion`, or a number for each result. By default all count alike.

    Returns:
        `audio (source, channel, sample)`.
    """
    members = open_members(results)
    return fused(members, weights_for(members, weights))


def open_members(results: Sequence[ResultLike]) -> list[Result]:
    require_several(results)
    members = [open_result(result, f"result {number}") for number, result in enumerate(results, 1)]
    require_same_stems(members)
    require_alike([stem for member in members for stem in member.stems.values()])
    return members


def fused(members: Sequence[Result], weights: xr.Dataset) -> xr.Dataset:
    """As `fuse`, with weights from `weights_for`."""
    stems = [
        _blend([member.stems[key].audio for member in members], weight, weights["band"].values)
        for key, weight in zip(members[0].stems, weights["weight"].values, strict=True)
    ]
    like = next(iter(members[0].stems.values())).recording
    if like.sizes.get("channel", 1) != stems[0].rows:  # its channels were the stems
        like = like.isel(channel=[0]).drop_vars(["channel", "file", "file_channel", "voice"], errors="ignore")
    return to_dataset(Stacked(stems[0], tuple(stems)), like, members[0].names)


def _blend(estimates: Sequence[Audio], weight: np.ndarray, edges_hz: np.ndarray) -> Audio:
    if len(edges_hz) == 1:
        return Blend(estimates[0], tuple(estimates), tuple(weight[0].tolist()))
    spectra = tuple(Stft(audio, Framing.lasting(BAND_FRAME_S, audio.sample_rate)) for audio in estimates)
    return BandBlend(spectra[0], spectra, weight.T, edges_hz).inverse()
