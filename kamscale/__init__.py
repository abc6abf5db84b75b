"""Remove microphone bleed and separate sources, in bounded memory.

    import kamscale as ks

    take = ks.open_recording("take3/")      # lazy
    model = ks.fit_bleed(take)              # computes; small
    clean = ks.debleed(take, model=model)   # lazy
    ks.write_audio(clean, "clean/")

The names here are the whole public interface. Each is imported when first used, so that the command starts fast.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kamscale._version import __version__ as __version__

if TYPE_CHECKING:
    pass

_MODULE_OF = {
    "KamscaleError": "errors",
    "KamscaleWarning": "errors",
    "resources": "engine.settings",
    "open_recording": "methods.recording",
    "stft": "methods.recording",
    "istft": "methods.recording",
    "write_audio": "jobs.write",
    "fit_bleed": "methods.bleed",
    "debleed": "methods.bleed",
    "debleed_files": "jobs.debleed",
    "write_demo": "jobs.demo",
    "save_model": "methods.models",
    "load_model": "methods.models",
    "Kernel": "dsp.kernels",
    "Source": "methods.kam.sources",
    "fit_sources": "methods.separate",
    "separate": "methods.separate",
    "separate_files": "jobs.separate",
    "plot_spectrogram": "report.plots",
    "plot_leakage": "report.plots",
    "plot_kernel": "report.plots",
    "plot_factors": "report.plots",
    "listen": "report.listening",
    "write_report": "report.page",
}

__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'kamscale' has no attribute {name!r}")
    return getattr(importlib.import_module(f"kamscale.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
