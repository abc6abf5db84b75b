"""The default de-bleed: measure the set-up on a bounded sample, cancel what can be predicted, mask the rest."""

from kamscale.methods.auto.applying import DEFAULT_STRENGTH, apply
from kamscale.methods.auto.fitting import fit, least_memory, scratch_bytes

FRAME_S = 0.17

__all__ = ["DEFAULT_STRENGTH", "FRAME_S", "apply", "fit", "least_memory", "scratch_bytes"]
