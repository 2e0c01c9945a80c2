"""What a job chose for its device. It is saved, so that a resumed job gives the same scores."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from certpri_core.store.atomic_files import whole_file


class Plan:
    def __init__(self, folder: Path | None, device: str) -> None:
        self._path = None if folder is None else folder / f"plan-{device}.json"
        saved = self._path is not None and self._path.exists()
        self._choices = json.loads(self._path.read_text()) if self._path and saved else {}

    def settle(self, name: str, choose: Callable[[], Any]) -> Any:
        """The earlier choice, or else a new one."""
        if name not in self._choices:
            self._choices[name] = choose()
            if self._path is not None:
                self._path.parent.mkdir(exist_ok=True)
                with whole_file(self._path) as file:
                    file.write(json.dumps(self._choices).encode())
        return self._choices[name]
