"""Find the input that an id means, even after a spreadsheet or another tool rewrote the id."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Protocol
from urllib.parse import unquote

import numpy as np

from certpri_core.io.containers import split_of
from certpri_core.io.tables.formula_guard import unescape_formula

_FILE_NAME = re.compile(r"\.[a-z]\w{1,4}$", re.IGNORECASE)
_SPLIT_DEPTH = 3  # folders above the data whose names may say which split it is
_Match = tuple[int | None, str]  # an input, and the folders that the text names above its id


def is_file_name(text: str) -> bool:
    return bool(_FILE_NAME.search(text))


class Ids(Protocol):
    """The ids of `count` inputs, looked up by position or by their exact text."""

    count: int

    def texts(self, indices: np.ndarray) -> list[str]: ...
    def find(self, texts: Sequence[str]) -> list[int | None]: ...


class IdMatcher:
    """Matches ids as a file spells them. `source` is the folder or archive that they lie in."""

    def __init__(self, ids: Ids, source: str | None = None) -> None:
        self.count, self._ids = ids.count, ids
        self._source = Path(source) if source else None
        parts = [part.casefold() for part in self._source.parts] if self._source else []
        if self._source and not self._source.is_dir():
            parts[-1] = parts[-1].partition(".")[0]
        self._source_parts, self._split = parts, split_of("/".join(parts[-_SPLIT_DEPTH:]))
        self.assumed_splits: set[str] = set()  # split folders that were taken for the source

    def match(self, texts: Sequence[str]) -> list[int | None]:
        """Return the index of the input that each text names, or None.

        Pass all of a file's ids together, since `train/0.png` is judged beside `val/0.png`.
        """
        exact = zip(self._ids.find([unescape_formula(text) for text in texts]), texts, strict=True)
        matches = [self._match_loosely(text) if at is None else (at, "") for at, text in exact]
        others = self._other_folders(matches)
        return [None if above in others else found for found, above in matches]

    def with_ids(self, wrap: Callable[[Ids], Ids]) -> "IdMatcher":
        return IdMatcher(wrap(self._ids), str(self._source or ""))

    def text(self, index: int) -> str:
        return self._ids.texts(np.array([index]))[0]

    def example(self) -> str:
        return self.text(0)

    @cached_property
    def numbered(self) -> bool:
        """Whether the ids are the row numbers, judging by a sample."""
        some = np.unique(np.linspace(0, self.count - 1, 50).astype(np.int64))
        return self._ids.texts(some) == [str(index) for index in some]

    def _match_loosely(self, text: str) -> _Match:
        if not text:
            return None, ""
        if self.numbered:
            return self._ids.find([_loose_key(text)])[0], ""
        for spelling in (unescape_formula(text), _path_in_url(text)):
            key = _loose_key(spelling)
            if (found := self._loose_keys.get(key)) is not None:
                return found, ""
            # A path may have been written from a folder further up.
            parts, written = key.split("/"), spelling.replace("\\", "/").strip().split("/")
            for start in range(1, len(parts)):
                if (found := self._loose_keys.get("/" + "/".join(parts[start:]))) is not None:
                    above = PurePosixPath("/".join(written[: start - len(parts)])).as_posix()
                    return found, "" if above == "." else above
        return None, ""

    @cached_property
    def _loose_keys(self) -> dict[str, int | None]:
        """Map other spellings of each id to its input, or to None if they fit two inputs."""
        known: dict[str, int | None] = {}
        for index, text in enumerate(self._ids.texts(np.arange(self.count))):
            key = _loose_key(text)
            spellings = {key, f"/{key}", _loose_key(unescape_formula(text))}
            if is_file_name(key):
                path = PurePosixPath(key)
                spellings |= {path.name, _loose_key(path.stem), key.removesuffix(path.suffix)}
                spellings.add(key.partition("/")[2])
            for spelling in spellings:
                known[spelling] = None if spelling in known else index
        return known

    def _other_folders(self, matches: list[_Match]) -> set[str]:
        """Return the folders whose files only share their names with the inputs."""
        inputs: dict[str, set[int]] = defaultdict(set)
        for found, above in matches:
            if found is not None:
                inputs[above].add(found)
        foreign = {above for above in inputs if above and self._is_elsewhere(above)}
        left = {above: self._shared_folders(above) for above in inputs.keys() - foreign}
        most = max(left.values(), default=0)
        best = [above for above, shared in left.items() if shared == most > 0]
        doubtful = left.keys() - {"", *(best if len(best) == 1 else ())}
        claims = Counter(found for above in left for found in inputs[above])
        is_mixed = len(set(map(split_of, left))) > 1
        for above in doubtful:
            if (is_mixed and split_of(above)) or any(claims[at] > 1 for at in inputs[above]):
                foreign.add(above)
            elif split_of(above):
                self.assumed_splits.add(above)
        return foreign

    def _is_elsewhere(self, above: str) -> bool:
        if self._split and (named := split_of(above)):
            return named != self._split
        if not (self._source and self._source.is_dir()) or self._shared_folders(above):
            return False
        beside = self._source.parent / above
        try:
            return beside.is_dir() and not beside.samefile(self._source)
        except (OSError, ValueError):
            return False

    def _shared_folders(self, above: str) -> int:
        """Count the folder names, from the end, that a path shares with the source."""
        pairs = zip(above.casefold().split("/")[::-1], self._source_parts[::-1], strict=False)
        same = [first == second for first, second in pairs]
        return [*same, False].index(False) + bool(self._split and split_of(above) == self._split)


def _loose_key(text: str) -> str:
    if formula := re.fullmatch(r"""="(.*)"|'(\d+)""", text):  # two ways to keep leading zeros
        text = formula[1] or formula[2] or ""
    if digits := re.fullmatch(r"0*(\d+)(?:\.0+)?", text):
        return digits[1]
    return unicodedata.normalize("NFC", text).casefold().replace("\\", "/").strip().lstrip("/")


def _path_in_url(text: str) -> str:
    """Return a URL's file. Label Studio puts eight hex digits before an upload's name."""
    text = re.sub(r"^.*/data/upload/(\d+/)?([0-9a-f]{8}-)?|^.*/data/local-files/?\?d=", "", text)
    return unquote(text.partition("?")[0] if "://" in text else text)
