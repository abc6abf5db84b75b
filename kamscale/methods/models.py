"""Models on disk: small Datasets, as zarr stores."""

import xarray as xr

from kamscale.errors import KamscaleError
from kamscale.io import stores
from kamscale.io.location import LocationLike, locate


def save_model(model: xr.Dataset, path: LocationLike, *, overwrite: bool = False) -> None:
    """Save what a `fit_…` function returned, as a zarr store that `xarray.open_zarr` opens too.

    With `overwrite`, a model of the same kind at `path` is replaced.
    """
    if not {"kind", "format_version"} <= model.attrs.keys():
        raise KamscaleError("This Dataset is not a model: it lacks the attributes `kind` and `format_version`.")
    place = locate(path)
    stores.require_replaceable(place, model.attrs["kind"], overwrite=overwrite)
    draft = stores.draft_of(place)
    stores.write_small(model, draft)
    stores.publish(draft, place)


def load_model(path: LocationLike) -> xr.Dataset:
    """Load a saved model into memory. `path` may also be the output folder of the run that saved it."""
    place = locate(path)
    if stores.is_store(place / "model.zarr"):
        place = place / "model.zarr"
    if stores.store_attrs(place)["kind"] == stores.STFT_KIND:
        raise KamscaleError(f"{place} holds spectra, not a model. Give it as the input instead.")
    return stores.load_small(place)
