"""From a recording to a model, in passes over a bounded sample."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from kamscale.engine.budget import require_memory
from kamscale.engine.scratch import scratch
from kamscale.engine.signals import Spectra
from kamscale.methods.auto.applying import cleaning_bytes
from kamscale.methods.auto.filters import learn_filters, learning_bytes
from kamscale.methods.auto.leakage import measure_bands, measuring_bytes
from kamscale.methods.auto.microphones import survey, surveying_bytes
from kamscale.methods.auto.plan import Plan
from kamscale.methods.auto.sample import sampling_bytes, take_sample


def fit(
    spectra: Spectra,
    voice_of: np.ndarray,
    channels: Sequence[str],
    voices: Sequence[str],
    *,
    frames: tuple[int, int],
    cancel: bool = True,
) -> xr.Dataset:
    """Learn a set-up from the range `frames` of its `spectra`. Each task keeps its result, so a killed fit resumes.

    Args:
        voice_of: For each row, its place in `voices`.
        channels: The rows' names, for warnings.
        cancel: Whether to learn the canceller, beside the mask.
    """
    require_memory(*least_memory(spectra, voice_of, cancel=cancel))
    plan = Plan(spectra.framing, spectra.rows, len(voices), frames[1] - frames[0], cancel)
    sample = take_sample(spectra, voice_of, frames, plan, scratch("bleed", spectra, voice_of, frames, plan))
    microphones, plays = survey(sample, plan, voice_of, channels, voices)
    bands = measure_bands(sample, plan, microphones, voice_of, plays, voices)
    learned = learn_filters(sample, plan, microphones, bands)
    return xr.Dataset(
        {
            "gain": ("channel", microphones.gain),
            "heard_as": ("channel", microphones.heard_as),
            "leakage": (("frequency", "channel", "voice"), plan.per_bin(bands.ratios)),
            "bleed_share": (("channel", "voice"), bands.share),
            "band_start": ("band", [band.start for band in plan.bands]),
            "band_power": ("band", bands.level),
            "trust": (("band", "channel"), learned.trust),
            "filters": (("cancelled_bin", "output", "input"), learned.filters),
            "restoring": (("cancelled_bin", "live_channel", "output"), learned.restoring),
            "residue": (("cancelled_bin", "output", "component"), learned.residue),
        },
        attrs={"lags": list(plan.lags), "first_cancelled_bin": plan.cancelled.start},
    )


def least_memory(spectra: Spectra, voice_of: np.ndarray, *, cancel: bool = True) -> tuple[int, int]:
    """The bytes of the hungriest task of fitting and applying, at its smallest, and of what is held beside it."""
    plan = Plan(spectra.framing, spectra.rows, int(voice_of.max()) + 1, spectra.frames, cancel)
    half_second = round(0.5 / spectra.step_s) + spectra.framing.overlaps + 2
    tasks = sampling_bytes(spectra, plan), surveying_bytes(plan), measuring_bytes(plan), learning_bytes(plan)
    applying = cleaning_bytes(spectra, half_second) + spectra.bytes_of(half_second)
    return max(*tasks, applying), plan.canceller_bytes + plan.leakage_bytes


def scratch_bytes(spectra: Spectra, *, cancel: bool = True) -> int:
    """The most disk that a fit takes: as if each microphone were a voice."""
    plan = Plan(spectra.framing, spectra.rows, spectra.rows, spectra.frames, cancel)
    return int(1.05 * plan.sample_bytes) + plan.canceller_bytes
