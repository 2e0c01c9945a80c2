"""How long steps report their progress."""

from collections.abc import Callable

ProgressCallback = Callable[[str, int, int], None]
"""Called with a stage's name, the work done and the total. It may raise to cancel the work."""


def silent(stage: str, done: int, total: int) -> None:
    """Ignore the progress."""
