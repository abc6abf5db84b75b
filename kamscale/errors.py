"""What kamscale raises and warns with."""

import difflib
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class KamscaleError(ValueError):
    """A mistake that the user can mend. The message names the file or option, the cause and the remedy."""


class StoppedError(KamscaleError):
    """A run was stopped by something other than its input, so its finished work is worth keeping."""


class KamscaleWarning(UserWarning):
    """Something that the user should know about a result. A run also keeps it in `run.json`."""


def is_bad_input(error: BaseException) -> bool:
    """Whether the same run would fail again. A drive that was unplugged, or a network that fell out, may come back."""
    is_passing = isinstance(error, StoppedError) or isinstance(error.__cause__, OSError)
    return isinstance(error, KamscaleError) and not is_passing


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def warn(message: str) -> None:
    """Warn from the calling process. Tasks return their findings instead: a worker's warnings reach nobody."""
    collectors = _collectors.get()
    already_said = bool(collectors) and message in collectors[0]
    for collected in collectors:
        if message not in collected:
            collected.append(message)
    if not already_said:
        warnings.warn(message, KamscaleWarning, stacklevel=3)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Keep a copy of what `warn` says inside the block."""
    collected: list[str] = []
    token = _collectors.set((*_collectors.get(), collected))
    try:
        yield collected
    finally:
        _collectors.reset(token)


def require_one_of(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        nearest = difflib.get_close_matches(str(value), list(map(str, choices)), n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise KamscaleError(f"{name} is {value!r}, but must be one of: {', '.join(choices)}.{hint}")
