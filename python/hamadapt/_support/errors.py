"""The one exception that a user's mistake raises, and the one warning."""

import difflib
from collections.abc import Iterable


class HamadaptError(ValueError):
    """A file, name or setting is wrong. The message names the cause."""


class HamadaptWarning(UserWarning):
    """Something works, but probably not as its user means it to."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Finish a message about an unknown name: the nearest known one, or else all of them."""
    options = sorted(known)
    nearest = difflib.get_close_matches(name, options, n=1, cutoff=0.6)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(options)}"
