"""What this package needs of a dataset. `Dataset` provides it from the layer above."""

from typing import Any, Protocol

import numpy as np

from certpri_core.annotations.id_matcher import IdMatcher
from certpri_core.annotations.text_labels import TextLabels


class AnnotatedInputs(Protocol):
    name: str
    form: str
    class_names: list[str] | None
    manifest: Any  # read for container, is_training, label_order, truth_asked and truth_origin

    @property
    def is_ordered(self) -> bool: ...
    def __len__(self) -> int: ...
    def ids(self, indices: np.ndarray) -> list[str]: ...
    def id_matcher(self) -> IdMatcher: ...
    def original(self, index: int) -> Any: ...
    def stored_truth(self) -> np.ndarray | TextLabels | None: ...
    def remember_label_order(self, order: list[str] | None) -> None: ...
