"""Lasting stores of spectra.

Beside `stft`, a store keeps a copy of the take's files. A round trip through the STFT is not bit-exact, and which
tracks pass through is known only when the store is used; the copies also carry the formats and the metadata.
"""

import shutil
from functools import partial

import xarray as xr
from dask.tokenize import tokenize

from kamscale._version import __version__
from kamscale.engine import cluster
from kamscale.engine.datasets import framing_of, signal_of, start_sample
from kamscale.engine.passes import map_tasks
from kamscale.engine.scratch import Scratch
from kamscale.engine.signals import Audio, Spectra
from kamscale.engine.sources import TakeAudio
from kamscale.engine.transform import StoredSpectra, require_disk, store_spectra
from kamscale.errors import KamscaleError, is_bad_input
from kamscale.io import stores
from kamscale.io.location import Location, remove_tree, writing
from kamscale.io.lock import exclusive

_ORIGINALS = "originals"
_COPY_BYTES = 4_000_000
_STORE_ATTRS = ("kind", "format_version", "kamscale_version", "identity", "originals", "store")


def write(dataset: xr.Dataset, place: Location, *, overwrite: bool) -> None:
    """Store spectra. An interrupted write of the same spectra goes on where it stopped."""
    spectra = signal_of(dataset)
    assert isinstance(spectra, Spectra)
    if "source" in dataset.dims:
        raise KamscaleError("A store holds one recording. Select a source first: `.sel(source=...)`.")
    origin = spectra.origin
    files = [file.path for file in origin.take.files] if isinstance(origin, TakeAudio) else []
    if len({file.name for file in files}) < len(files):
        raise KamscaleError("Two input files have the same name, and a store keeps them by name. Rename one.")
    if dataset.attrs.get("store") == str(place):
        raise KamscaleError(f"{place} is the input, and inputs are never replaced. Choose another name.")
    identity, draft = tokenize(spectra), stores.draft_of(place)
    markers = Scratch(draft / ".unfinished" / identity)
    if stores.is_store(place) and _identity(place) == identity and not overwrite:
        return
    if not (draft == place and (draft / ".unfinished").exists()):
        stores.require_replaceable(place, stores.STFT_KIND, overwrite=overwrite)
    with exclusive(place.with_name(f".{place.name}.lock"), place):
        try:
            if not markers.has("layout"):
                remove_tree(draft)
                require_disk(draft, spectra.bytes_of(spectra.frames) + sum(file.stat().st_size for file in files))
            cluster.require_shared(files, [draft])
            labels = dataset.drop_vars("stft").drop_indexes("time").drop_attrs(deep=False)
            if not markers.has("layout"):
                stores.write_small(labels, draft)
            store_spectra(spectra, draft, markers)
            copy = partial(_copy_into, draft / _ORIGINALS)
            map_tasks("Copying the files", copy, files, task_bytes=40 * _COPY_BYTES * bool(files))
        except KamscaleError as error:
            if is_bad_input(error) or not markers.has("layout"):
                remove_tree(draft)
            raise
        attrs = {name: value for name, value in dataset.attrs.items() if name not in _STORE_ATTRS}
        attrs |= {
            "kind": stores.STFT_KIND,
            "format_version": stores.FORMAT_VERSIONS[stores.STFT_KIND],
            "kamscale_version": __version__,
            "identity": identity,
            "originals": [file.name for file in files],
        }
        stores.seal(draft, attrs)
        remove_tree(draft / ".unfinished")
        stores.publish(draft, place)


def originals(place: Location) -> list[Location]:
    attrs = stores.store_attrs(place)
    if attrs["kind"] != stores.STFT_KIND:
        raise KamscaleError(f"{place} is a {attrs['kind']}, not a recording. A bleed model goes after --model.")
    return [place / _ORIGINALS / name for name in attrs["originals"]]


def read(place: Location, origin: Audio | None) -> tuple[Spectra, xr.Dataset]:
    """A store's spectra, and a Dataset of their labels."""
    labels = stores.load_small(place).set_coords("time")
    framing, identity = framing_of(labels), labels.attrs["identity"]
    labels.attrs = {name: value for name, value in labels.attrs.items() if name not in _STORE_ATTRS}
    samples = labels.attrs["end_sample"] - start_sample(labels)
    return StoredSpectra(place, identity, tuple(range(labels.sizes["channel"])), framing, samples, origin), labels


def _identity(place: Location) -> str | None:
    try:
        return stores.store_attrs(place).get("identity")
    except KamscaleError:
        return None


def _copy_into(folder: Location, file: Location) -> None:
    if not (folder / file.name).exists():
        with file.open("rb") as source, writing(folder / file.name) as target:
            shutil.copyfileobj(source, target, _COPY_BYTES)
