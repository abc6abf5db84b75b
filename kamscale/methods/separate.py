"""Separating the sources of a mix: the table of methods and presets, and the public functions."""

import dataclasses
import importlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from kamscale.engine.datasets import audio_of, channel_labels, framing_of, is_spectra, start_sample, to_dataset
from kamscale.engine.signals import Audio, Spectra, Stems
from kamscale.engine.transform import streamed
from kamscale.errors import KamscaleError, require_one_of
from kamscale.io.location import LocationLike
from kamscale.methods.kam.parts import DRUM_STEMS, VOCAL_STEMS
from kamscale.methods.kam.sources import Sources, as_sources, stem_names


@dataclass(frozen=True)
class Preset:
    stems: tuple[str, ...]
    best_method: str


@dataclass(frozen=True)
class Method:
    """A function `(mix: Audio, **options) -> Stems`, at `module:name` under `kamscale.methods`.

    Attributes:
        presets: Those that it serves. The first is its default.
        options: Where a dataclass lists its options, if its own signature does not.
        stems: Its stems, if neither a preset nor an option names them.
        chunk_s: The chunk that suits its halo.
    """

    function: str
    presets: tuple[str, ...] = ()
    options: str | None = None
    stems: tuple[str, ...] = ()
    chunk_s: float = 30.0


PRESETS = {"vocals": Preset(VOCAL_STEMS, "fusion"), "drums": Preset(DRUM_STEMS, "fusion")}
METHODS = {
    "kaml": Method("kam.additive:kaml", ("vocals", "drums"), options="kam.additive:KamlOptions"),
    "kam": Method("kam.additive:kam", ("vocals", "drums"), options="kam.additive:KamOptions"),
    "hpss": Method("kam.hpss:hpss", ("drums",), chunk_s=10),
    "cascade": Method("kam.hpss:cascade", ("drums",), chunk_s=10),
    "repet": Method("kam.repet:repet", ("vocals",)),
    "arepet": Method("kam.repet:arepet", ("vocals",)),
    "repet-sim": Method("kam.repet:repet_sim", ("vocals",)),
    "centre": Method("kam.centre:centre", ("vocals",), chunk_s=10),
    "source-filter": Method("nmf.source_filter:separate", ("vocals",)),
    "score": Method("nmf.score:separate"),
    "common": Method("nmf.common:separate", stems=("music", "dialogue")),
    "fusion": Method("fusion.presets:separate", ("vocals", "drums")),
}


def separate(
    mix: xr.Dataset,
    *,
    preset: str | None = None,
    method: str | None = None,
    sources: Sources | None = None,
    model: xr.Dataset | None = None,
    score: LocationLike | None = None,
    **options: Any,
) -> xr.Dataset:
    """Split a mix into stems that add up to it. A method's fit runs now; the stems are lazy.

    Args:
        mix: A recording, which gives a recording; or spectra, which give spectra with the same frames.
        preset: `"vocals"`, the default, gives vocals and accompaniment; `"drums"`, percussive and harmonic.
        method: `kaml`, `kam`, `hpss`, `cascade`, `repet`, `arepet`, `repet-sim`, `centre`, `source-filter`, `score`,
            `common` or `fusion`. By default the best for the preset.
        sources: For `kaml` and `kam`, instead of a preset: a list of `Source`, or the path of a TOML file.
        model: What `fit_sources` returned for this mix, instead of all other arguments.
        score: A MIDI file, or a folder of them, for the `score` method.
        **options: The method's own, such as `iterations`, `rank`, `gamma` and `periodic` for `kaml`.

    Returns:
        `mix` with a `source` dimension.
    """
    options = _given(sources=sources, score=score, **options)
    if model is None:
        return choose(mix, preset, method, options).run(mix)
    if unused := [*_given(preset=preset, method=None if method == "kaml" else method), *options]:
        raise KamscaleError(f"{', '.join(unused)} sets how a model is fitted, but `model` gives one. Drop either.")
    return _as_dataset(_load("kam.model_dataset:separate_by_model")(_audio(mix), model), mix)


def fit_sources(
    mix: xr.Dataset, *, preset: str | None = None, sources: Sources | None = None, **options: Any
) -> xr.Dataset:
    """Fit KAML to a mix. The arguments are those of `separate`, which takes the result as its `model`.

    Returns:
        The factors `U (source, segment, frequency, component)`, `s (source, segment, component)` and
        `V (source, segment, frame, component)` of each source's power to the `gamma`; `covariance (source, frequency,
        channel, channel_)`; and `period_s (source, segment)`. The factors are read lazily from the work store: keep
        them with `save_model`.
    """
    choice = choose(mix, preset, "kaml", _given(sources=sources, **options))
    fitted = _load("kam.additive:KamlOptions")(**choice.options).fit(_audio(mix))
    start_s = start_sample(mix) / fitted.mix.sample_rate
    return _load("kam.model_dataset:to_model_dataset")(fitted, channel_labels(mix)["channel"], start_s)


@dataclass(frozen=True)
class Choice:
    """A method, options that it takes, and the stems that it will give."""

    method: str
    preset: str | None
    options: dict[str, Any]
    stems: tuple[str, ...]

    def run(self, mix: xr.Dataset) -> xr.Dataset:
        return _as_dataset(_load(METHODS[self.method].function)(_audio(mix), **self.options), mix)


def choose(mix: xr.Dataset, preset: str | None, method: str | None, options: dict[str, Any]) -> Choice:
    """Fill in the defaults, and refuse what does not go together. Nothing is computed."""
    _audio(mix)
    if preset is not None:
        require_one_of("preset", preset, PRESETS)
    if method is None:
        method = _default_method(preset or "vocals", options)
    require_one_of("method", method, METHODS)
    entry, takes = METHODS[method], _option_names(method)
    if preset is not None and preset not in entry.presets:
        serving = ", ".join(name for name, other in METHODS.items() if preset in other.presets)
        raise KamscaleError(f"The {method} method does not serve the {preset} preset. These do: {serving}.")
    if unknown := [name for name in options if name not in takes]:
        offered = ", ".join(name for name in takes if name not in ("preset", "versions")) or "none"
        others = ", ".join(name for name in METHODS if unknown[0] in _option_names(name))
        hint = f" These methods have it: {others}." if others else ""
        raise KamscaleError(f"The {method} method has no option {unknown[0]}. It has: {offered}.{hint}")
    if "score" in takes:
        if "score" not in options:
            raise KamscaleError("The score method needs a score: give a MIDI file, or a folder of them, with --score.")
        return Choice(method, None, options, _load("nmf.score:stem_names")(options["score"]))
    if "sources" in options:
        if preset is not None:
            raise KamscaleError("A preset and sources both say what to separate. Give only one of them.")
        sources = as_sources(options["sources"])
        return Choice(method, None, options | {"sources": sources}, stem_names(sources))
    preset = preset or next(iter(entry.presets), None)
    implied = {"preset": preset, "versions": _versions(mix)}
    options = {name: value for name, value in implied.items() if name in takes} | options
    return Choice(method, preset, options, PRESETS[preset].stems if preset else entry.stems)


def _default_method(preset: str, options: dict[str, Any]) -> str:
    """The preset's best, unless the options imply another: `--score`, `--sources` and `--rank` each work alone."""
    if "score" in options:
        return "score"
    if "sources" in options or (preset == "vocals" and options.keys() & {"iterations", "periodic", "rank", "gamma"}):
        return "kaml"
    return PRESETS[preset].best_method


def _option_names(method: str) -> list[str]:
    entry = METHODS[method]
    if entry.options is not None:
        return [field.name for field in dataclasses.fields(_load(entry.options))]  # type: ignore[arg-type]
    return list(inspect.signature(_load(entry.function)).parameters)[1:]


def _load(place: str) -> Callable[..., Any]:
    module, name = place.split(":")
    return getattr(importlib.import_module(f"kamscale.methods.{module}"), name)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _audio(mix: xr.Dataset) -> Audio:
    audio = audio_of(mix)
    if "source" in mix.dims:
        raise KamscaleError("This Dataset holds stems already. Select one to separate further: `.sel(source=...)`.")
    if not audio.samples or not audio.rows:
        raise KamscaleError("There is no audio to separate: the recording or the selection is empty.")
    return audio


def _versions(mix: xr.Dataset) -> tuple[tuple[str, tuple[int, ...]], ...]:
    """Each file's name and rows. Without files, each channel stands alone."""
    labels = channel_labels(mix)
    files = [str(file) for file in labels.get("file", labels["channel"])]
    return tuple((name, tuple(row for row, file in enumerate(files) if file == name)) for name in dict.fromkeys(files))


def _as_dataset(stems: Stems, mix: xr.Dataset) -> xr.Dataset:
    signal = stems.signal
    if isinstance(signal, Spectra) and not (is_spectra(mix) and signal.framing == framing_of(mix)):
        signal = signal.inverse()
    if isinstance(signal, Audio) and is_spectra(mix):
        signal = streamed(signal, framing_of(mix))
    return to_dataset(signal, mix, stems.names)
