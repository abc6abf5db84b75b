"""Remove microphone bleed and separate sources, in bounded memory.

    import kamscale as ks

    take = ks.open_recording("take3/")      # lazy
    model = ks.fit_bleed(take)              # computes; small
    clean = ks.debleed(take, model=model)   # lazy
    ks.write_audio(clean, "clean/")

The names in `__init__.pyi` are the whole public interface. Each is imported when first used.
"""

import lazy_loader

from kamscale._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
