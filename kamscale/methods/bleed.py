"""De-bleeding: Datasets in, a model or a lazy Dataset out. The methods themselves see only microphones with a voice."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from kamscale._version import __version__
from kamscale.dsp.stft import Framing
from kamscale.engine.budget import require_memory
from kamscale.engine.combine import PatchedAudio, PatchedSpectra
from kamscale.engine.datasets import audio_of, channel_labels, framing_of, is_spectra, span_of, to_dataset
from kamscale.engine.signals import Spectra
from kamscale.engine.transform import kept, storing_bytes, streamed
from kamscale.errors import KamscaleError, collecting_warnings, require_one_of, warn
from kamscale.io.stores import BLEED_MODEL_KIND, FORMAT_VERSIONS
from kamscale.methods import auto, kamir
from kamscale.methods.voiced import Microphones, microphones_by_map, microphones_by_model

METHODS = ("auto", "kamir", "kokkinis")
MODES = ("full", "mask", "subtract")
DEFAULT_STRENGTH = auto.DEFAULT_STRENGTH

_ENOUGH_TO_LEARN_S = 6

Strength = float | Mapping[str, float]
TimeRange = tuple[str | float | None, str | float | None]


@dataclass(frozen=True)
class Cost:
    """The bytes of a de-bleed's smallest task, those held beside it, and those of its intermediate results on disk."""

    task_bytes: int
    held_bytes: int
    disk_bytes: int


def fit_bleed(
    data: xr.Dataset, *, method: str = "auto", learn_from: TimeRange | None = None, mode: str = "full", **options: Any
) -> xr.Dataset:
    """Learn how the voices bleed into each other's microphones. This computes, and returns a small model.

    Args:
        data: A recording, which the method cuts into its own frames, or spectra, whose frames are used as they are.
            Its `voice` coordinate says which voice each channel belongs to; channels with `""` take no part.
        method: `"auto"` measures all that it needs on a bounded sample. `"kamir"` is the published algorithm, over the
            whole recording, and `"kokkinis"` is its special case with `rho=1`, one iteration and no learning.
        learn_from: The `(start, end)` to learn from, in seconds or as `"1:30"`. Either may be `None`.
        mode: With `"mask"`, the default method skips learning what only subtraction needs.
        **options: For `"kamir"`: `rho` (0.1), `iterations` (4), `beta` (0), `normalise` (`"channel"`, or `"voice"` for
            equations 10 and 11), `learn_leakage` (True), `kernels` (a `Kernel` by voice name), and `sigmoid` (False)
            with its `slope` (20) and `threshold` (0.6).

    Returns:
        A Dataset with `gain (channel)`, `leakage (frequency, channel, voice)` as ratios of power, `bleed_share
        (channel, voice)`, the estimated part of each channel's energy that is each voice, and the method's own
        variables. Keep it with `save_model`.
    """
    cost = fit_cost(data, method=method, mode=mode, **options)
    require_memory(cost.task_bytes, cost.held_bytes)
    microphones, names = microphones_by_map(data), channel_labels(data)["channel"]
    spectra = _spectra(data, microphones, _framing(data, method))
    frames = spectra.framing.frames_over(*span_of(data, *(learn_from or (None, None)), name="The range to learn from"))
    channels = [names[row] for row in microphones.rows]
    with collecting_warnings() as warnings:
        if method == "auto":
            if (length_s := (frames[1] - frames[0]) * spectra.step_s) < _ENOUGH_TO_LEARN_S:
                warn(
                    f"About {length_s:.0f} s is little to learn from, and a track that was clean may end less so. "
                    "If there is a longer take from the same set-up, use its model (--model)."
                )
            spectra = kept(spectra, reads=1)
            model = auto.fit(
                spectra, microphones.voice_of, channels, microphones.voices, frames=frames, cancel=mode != "mask"
            )
        else:
            settings = kamir.Settings.chosen(method, options)
            spectra = kept(spectra, reads=settings.iterations + 1)
            model = kamir.fit(spectra, microphones.voice_of, microphones.voices, settings, frames=frames)
    voices = np.array(microphones.voices, object)
    return model.assign_coords(
        channel=np.array(channels, object),
        voice=voices,
        own_voice=("channel", voices[microphones.voice_of]),
        frequency=("frequency", spectra.framing.frequencies_hz(), {"units": "Hz"}),
    ).assign_attrs(
        kind=BLEED_MODEL_KIND,
        format_version=FORMAT_VERSIONS[BLEED_MODEL_KIND],
        kamscale_version=__version__,
        method=method,
        mode=mode,
        sample_rate=spectra.sample_rate,
        frame_size=spectra.framing.size,
        hop=spectra.framing.hop,
        tracks=json.dumps(list(names)),
        input_identity=data.attrs.get("input_identity", "[]"),
        warnings=json.dumps(warnings),
    )


def debleed(
    data: xr.Dataset,
    *,
    model: xr.Dataset | None = None,
    strength: Strength = DEFAULT_STRENGTH,
    mode: str = "full",
    **fit_options: Any,
) -> xr.Dataset:
    """Remove from each microphone the voices that are not its own. Lazy, once there is a model.

    Args:
        data: A recording or spectra. The result is of the same kind and shape.
        model: From `fit_bleed` or `load_model`, of this take or another from the same set-up. Without one, a model is
            fitted now, with `fit_options`.
        strength: From 0, which changes nothing, to 1, which removes the most at the most risk. One number, or numbers
            by voice name.
        mode: `"full"` subtracts the bleed that the other microphones predict, and masks the rest. `"subtract"` and
            `"mask"` do one step alone. The published methods only mask.

    Channels with no voice, or with strength 0, come back as they were recorded, bit for bit.
    """
    if model is None:
        strengths(strength, microphones_by_map(data).voices)
        model = fit_bleed(data, mode=mode, **fit_options)
    else:
        require_no_fit_options(model, fit_options)
    microphones = microphones_by_model(data, model)
    _require_mode_of_model(model, mode)
    by_voice = strengths(strength, microphones.voices)
    spectra = kept(_spectra(data, microphones, framing_of(model)), reads=1)
    clean = _apply(spectra, model, microphones, by_voice, mode)
    changed = np.flatnonzero(by_voice[microphones.voice_of] > 0).tolist()
    if not changed:
        return data
    rows, clean = tuple(microphones.rows[row] for row in changed), clean.select(changed)
    if is_spectra(data) and framing_of(data) == clean.framing:
        return to_dataset(PatchedSpectra(streamed(audio_of(data), clean.framing), rows, clean), data)
    audio = PatchedAudio(audio_of(data), rows, clean.inverse())
    return to_dataset(streamed(audio, framing_of(data)) if is_spectra(data) else audio, data)


def fit_cost(data: xr.Dataset, *, method: str = "auto", mode: str = "full", **options: Any) -> Cost:
    """What fitting and applying will take. It checks the options too, and computes nothing."""
    _require_mode(method, mode)
    microphones = microphones_by_map(data)
    spectra = _spectra(data, microphones, _framing(data, method))
    if method == "auto":
        if options:
            raise KamscaleError(f"The default method needs no {', '.join(options)}. For that, use --method kamir.")
        memory = auto.least_memory(spectra, microphones.voice_of, cancel=mode != "mask")
        reads, disk_bytes = 1, auto.scratch_bytes(spectra, cancel=mode != "mask")
    else:
        settings = kamir.Settings.chosen(method, options)
        memory = kamir.least_memory(spectra, microphones.voices, settings)
        reads, disk_bytes = settings.iterations + 1, 0
    return _with_storing(Cost(*memory, disk_bytes), spectra, reads)


def apply_cost(data: xr.Dataset, model: xr.Dataset, mode: str) -> Cost:
    """What applying a saved model will take."""
    microphones = microphones_by_model(data, model)
    _require_mode_of_model(model, mode)
    spectra = _spectra(data, microphones, framing_of(model))
    clean = _apply(spectra, model, microphones, np.ones(len(microphones.voices)), mode).inverse()
    return _with_storing(Cost(clean.peak_bytes(spectra.sample_rate // 2), 3 * model.nbytes, 0), spectra, reads=1)


def require_no_fit_options(model: xr.Dataset, options: Mapping[str, Any]) -> None:
    """With a model they would be ignored. Naming the model's own method does no harm."""
    harmless = {"method": model.attrs.get("method")}
    if unused := [name for name, value in options.items() if value not in (None, harmless.get(name))]:
        raise KamscaleError(f"{', '.join(unused)} sets how a model is fitted, but a model was given. Drop either.")


def strengths(strength: Strength, voices: Sequence[str]) -> np.ndarray:
    """One strength a voice. In a mapping, the name `""` stands for the voices that it leaves out."""
    given = dict(strength) if isinstance(strength, Mapping) else {"": strength}
    folded = {voice.casefold(): voice for voice in voices}
    given = {name if name in voices else folded.get(name.casefold(), name): value for name, value in given.items()}
    for name, value in given.items():
        if name:
            require_one_of("The voice of a strength", name, voices)
        if not 0 <= value <= 1:
            raise KamscaleError(f"strength is {value}, but must be from 0 to 1.")
    return np.array([given.get(voice, given.get("", DEFAULT_STRENGTH)) for voice in voices], float)


def _with_storing(cost: Cost, spectra: Spectra, reads: int) -> Cost:
    task_bytes, disk_bytes = storing_bytes(spectra, reads=reads)
    return Cost(cost.task_bytes + task_bytes, cost.held_bytes, cost.disk_bytes + disk_bytes)


def _apply(spectra: Spectra, model: xr.Dataset, microphones: Microphones, strength: np.ndarray, mode: str) -> Spectra:
    if model.attrs["method"] != "auto":
        return kamir.apply(spectra, model, microphones.voice_of, exponent=strength / DEFAULT_STRENGTH)
    cancel = "mask" not in (mode, model.attrs["mode"])
    return auto.apply(spectra, model, microphones.voice_of, strength=strength, mask=mode != "subtract", cancel=cancel)


def _require_mode(method: str, mode: str) -> None:
    require_one_of("method", method, METHODS)
    require_one_of("mode", mode, MODES)
    if mode == "subtract" and method != "auto":
        raise KamscaleError(f"The method {method} only masks. For subtraction alone, use the default method.")


def _require_mode_of_model(model: xr.Dataset, mode: str) -> None:
    _require_mode(model.attrs["method"], mode)
    if model.attrs["mode"] == "mask" and mode == "subtract":
        raise KamscaleError("The model was fitted for the mask alone, so it cannot subtract. Fit it again.")


def _framing(data: xr.Dataset, method: str) -> Framing:
    if is_spectra(data):
        return framing_of(data)
    return Framing.lasting(auto.FRAME_S if method == "auto" else kamir.FRAME_S, int(data.attrs["sample_rate"]))


def _spectra(data: xr.Dataset, microphones: Microphones, framing: Framing) -> Spectra:
    return streamed(audio_of(data), framing).select(microphones.rows)
