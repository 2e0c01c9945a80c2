"""One benchmark subject, as the files that a user would bring."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Case:
    name: str
    model: Path
    data: Path  # holds the ground truth too
    options: dict[str, Any] = field(default_factory=dict)  # keywords of `create_run`
