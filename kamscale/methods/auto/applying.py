"""Taking the bleed out of spectra: a pure function of a chunk, its halo and the model."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from kamscale.dsp.bleed import removal, tiles
from kamscale.dsp.bleed.canceller import Canceller
from kamscale.dsp.bleed.mask import Leakage, estimate_mask
from kamscale.engine.budget import Span, split
from kamscale.engine.signals import DerivedSpectra, Spectra
from kamscale.methods.auto.microphones import Microphones

DEFAULT_STRENGTH = 0.5

_HALO = removal.FRAMES_BEFORE + removal.FRAMES_AFTER
_TILE_POINTS = 60_000  # bins × rows × frames
_BYTES_PER_POINT = 240


@dataclass(frozen=True)
class Debled(DerivedSpectra):
    """`source` without its bleed. The arrays are the model's; `ratios` is its leakage by band, `strength` by row."""

    gain: np.ndarray
    heard_as: np.ndarray
    band_start: np.ndarray
    band_power: np.ndarray
    ratios: np.ndarray
    trust: np.ndarray
    canceller: Canceller
    cancelled: Span
    strength: np.ndarray
    masked: bool

    def peak_bytes(self, count: int) -> int:
        return cleaning_bytes(self.source, count)

    def _read(self, start: int, stop: int) -> np.ndarray:
        spectra = self.source.read(start - removal.FRAMES_BEFORE, stop + removal.FRAMES_AFTER)
        microphones = Microphones(self.gain, self.heard_as)
        for band, edges in enumerate(pairwise([*self.band_start, self.framing.bins])):
            self._clean_band(spectra, microphones, band, Span(*edges))
        return spectra[:, removal.FRAMES_BEFORE : -removal.FRAMES_AFTER]

    def _clean_band(self, spectra: np.ndarray, microphones: Microphones, band: int, bins: Span) -> None:
        leakage, rows = microphones.leakage(self.ratios[band]), microphones.rows
        if not leakage.assumed.any():
            return
        scale, trust = microphones.scale(self.band_power[band]), self.trust[band, rows]
        share = self.strength[rows] / DEFAULT_STRENGTH
        restore = np.minimum(share, 1) * leakage.assumed.any(axis=1) / scale
        depth = np.maximum(share - 1, 0)
        low, high = np.clip(self.cancelled, *bins) if trust.any() else (bins.start, bins.start)
        step = max(1, _TILE_POINTS // (len(rows) * spectra.shape[1]))
        masked_alone = [*split(bins.start, low, step), *split(high, bins.stop, step)] if self.masked else []
        cancelled = split(low, high, step)
        for span in (*masked_alone, *cancelled):
            tile = tiles.cut(spectra, rows, *span, scale)
            bleed = self._bleed(tile, leakage, trust, span if span in cancelled else None)
            if self.masked and depth.any():
                bleed = removal.deepened(tile, bleed, depth)
            tiles.subtract(spectra, rows, span.start, restore, bleed)

    def _bleed(self, tile: np.ndarray, leakage: Leakage, trust: np.ndarray, cancelled: Span | None) -> np.ndarray:
        estimate = estimate_mask(tile, leakage)
        if cancelled is None:
            return tiles.scaled(tile, estimate.bleed)
        canceller = self.canceller[cancelled.start - self.cancelled.start : cancelled.stop - self.cancelled.start]
        own = canceller.own_voices(tile, estimate, leakage, masked=self.masked)
        return removal.guarded_bleed(tile, own, estimate, trust, masked=self.masked)


def apply(
    spectra: Spectra,
    model: xr.Dataset,
    voice_of: np.ndarray,
    *,
    strength: np.ndarray,
    mask: bool = True,
    cancel: bool = True,
) -> Spectra:
    """`spectra` without the bleed that `model` describes. Lazy.

    Args:
        strength: By voice. Up to `DEFAULT_STRENGTH` a rising part of the estimated bleed goes. Above it, what is left
            is also turned down wherever bleed outweighed it.
        mask: If false, subtract alone.
        cancel: If false, mask alone.
    """
    first, band_start = int(model.attrs["first_cancelled_bin"]), model["band_start"].values
    arrays = (model[name].values for name in ("filters", "restoring", "residue"))
    return Debled(
        spectra,
        gain=model["gain"].values,
        heard_as=model["heard_as"].values,
        band_start=band_start,
        band_power=model["band_power"].values,
        ratios=model["leakage"][band_start].values,
        trust=model["trust"].values * np.float32(cancel),
        canceller=Canceller(*arrays, lags=tuple(model.attrs["lags"])),
        cancelled=Span(first, first + model.sizes["cancelled_bin"]),
        strength=np.asarray(strength, np.float32)[voice_of],
        masked=mask,
    )


def cleaning_bytes(spectra: Spectra, frames: int) -> int:
    """The peak of cleaning so many frames. It is done in place, and the result keeps its halo alive."""
    frames += _HALO
    tile_bytes = _BYTES_PER_POINT * max(_TILE_POINTS, spectra.rows * frames)
    padding = spectra.bytes_of(frames)  # a read that overhangs the recording is copied
    return max(spectra.peak_bytes(frames), spectra.bytes_of(frames) + max(tile_bytes, padding))
