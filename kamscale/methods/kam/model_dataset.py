"""KAML's model as a Dataset, and back."""

import json

import dask.array as da
import numpy as np
import xarray as xr
from dask.tokenize import tokenize

from kamscale.dsp.svd import Factors
from kamscale.engine.datasets import framing_of
from kamscale.engine.signals import Audio, Stems
from kamscale.engine.transform import transform
from kamscale.errors import KamscaleError
from kamscale.methods.kam.backfitting import Fitted
from kamscale.methods.kam.filtering import Model
from kamscale.methods.kam.parts import Segments
from kamscale.methods.kam.powers import LowRank, Powers
from kamscale.methods.kam.sources import Source

KIND = "kaml-model"
FORMAT_VERSION = 1


def to_model_dataset(fitted: Fitted, channels: np.ndarray, start_s: float) -> xr.Dataset:
    """The factors stay in their store, as Dask arrays."""
    mix, model, periods = fitted
    framing, powers, form = mix.framing, model.powers, model.powers.form
    assert isinstance(form, LowRank)
    factors = {
        name: (
            ("source", "segment", *sizes),
            da.from_array(powers.arrays[name], (-1, 1, *sizes.values()), name=f"{name}-{tokenize(powers)}"),
        )
        for name, sizes in form.arrays().items()
    }
    starts_s = start_s + framing.times_s(0, 1)[0] + np.arange(len(form.segments)) * form.segments.length * framing.hop_s
    return xr.Dataset(
        {
            **factors,
            "covariance": (("source", "frequency", "channel", "channel_"), model.covariances),
            "period_s": (("source", "segment"), periods * framing.hop_s),
        },
        {
            "source": np.array([source.name for source in model.sources], object),
            "stem": ("source", np.array([source.stem for source in model.sources], object)),
            "start_s": ("segment", starts_s),
            "frequency": ("frequency", framing.frequencies_hz()[: form.bins], {"units": "Hz"}),
            "channel": channels,
            "channel_": channels,
        },
        {
            "kind": KIND,
            "format_version": FORMAT_VERSION,
            "sample_rate": framing.sample_rate,
            "frame_size": framing.size,
            "hop": framing.hop,
            "samples": mix.samples,
            "gamma": form.gamma,
            "sources": json.dumps({source.name: source.to_dict() for source in model.sources}),
        },
    )


def separate_by_model(mix: Audio, model: xr.Dataset) -> Stems:
    """The Wiener filter alone. The model's `stem` coordinate says which sources are summed."""
    if not isinstance(model, xr.Dataset) or model.attrs.get("kind") != KIND:
        raise KamscaleError("`model` must be what `fit_sources` returned, or what `load_model` read of that.")
    if model.attrs["format_version"] > FORMAT_VERSION:
        raise KamscaleError("The model is from a newer kamscale. Please upgrade.")
    fitted = (model.sizes.get("channel", 1), model.attrs["samples"], model.attrs["sample_rate"])
    if fitted != (given := (mix.rows, mix.samples, mix.sample_rate)):
        describe = "{} channels of {} samples at {} Hz".format
        raise KamscaleError(
            f"A KAML model describes one recording: {describe(*fitted)}. This has {describe(*given)}. "
            "Give that recording, and select a range from the result; or fit a new model."
        )
    spectra, tables = transform(mix, framing_of(model)), json.loads(model.attrs["sources"])
    sources = tuple(
        Source.from_dict(name, tables[name] | {"stem": str(stem)})
        for name, stem in zip(model["source"].values, model["stem"].values, strict=True)
    )
    segments = Segments(spectra.frames, model.sizes["frame"])
    if len(segments) != model.sizes["segment"] or len({source.stem for source in sources}) < 2:
        raise KamscaleError("The model must keep all its segments and frames, and at least two stems.")
    form = LowRank(segments, model.sizes["frequency"], model.sizes["component"], model.attrs["gamma"])
    arrays = {name: model[name].transpose("source", "segment", *form.arrays()[name]).data for name in Factors._fields}
    covariances = model["covariance"].transpose("source", "frequency", "channel", "channel_").values
    return Model(sources, Powers(form, arrays, tokenize(arrays, form)), covariances).stems(spectra)
