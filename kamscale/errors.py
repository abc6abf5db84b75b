"""What kamscale raises and warns with."""

import warnings


class KamscaleError(ValueError):
    """A mistake that the user can mend. The message names the file or option, the cause and the remedy."""


class KamscaleWarning(UserWarning):
    """Something that the user should know about a result. A run also keeps it in `run.json`."""


def warn(message: str) -> None:
    """Warn from the calling process. Tasks return their findings instead: a worker's warnings reach nobody."""
    warnings.warn(message, KamscaleWarning, stacklevel=3)
