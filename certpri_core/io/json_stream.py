"""Read a JSON document of any size, one value at a time."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from certpri_core.errors import InputError
from certpri_core.io import limits
from certpri_core.io.streams import open_bytes

_SPACE = re.compile(r"[\s\x1a\ufeff]*")
_BLOCK = 65_536
_LONGEST_NUMBER = 400


class JsonStream:
    def __init__(self, text: IO[str]) -> None:
        self._text, self._buffer, self._at = text, "", 0
        self._decode = json.JSONDecoder().raw_decode
        self._line, self._counted = 1, 0

    @property
    def line(self) -> int:
        self._line += self._buffer.count("\n", self._counted, self._at)
        self._counted = self._at
        return self._line

    def peek(self) -> str:
        """Return the next character that is not a space, or "" at the end."""
        while True:
            self._at = _SPACE.match(self._buffer, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._buffer) or not self._fill():
                return self._buffer[self._at : self._at + 1]

    def value(self) -> Any:
        self.peek()
        if len(self._buffer) - self._at < _LONGEST_NUMBER:  # half a number would decode too
            self._fill()
        while True:
            try:
                value, self._at = self._decode(self._buffer, self._at)
                return value
            except json.JSONDecodeError as error:
                is_cut = error.pos > len(self._buffer) - _LONGEST_NUMBER or "Unterm" in error.msg
                if not (is_cut and self._fill()):
                    self._at = error.pos
                    raise ValueError(error.msg) from None

    def entries(self) -> Iterator[Any]:
        """Yield an object's keys, or a list's positions. The caller must read each one's value."""
        opening, position = self._take("[{"), 0
        closing = "]" if opening == "[" else "}"
        if self.peek() == closing:
            self._take(closing)
            return
        while True:
            if opening == "[":
                yield position
            else:
                key = self.value()
                self._take(":")
                yield str(key)
            position += 1
            if self._take(f",{closing}") == closing:
                return

    def items(self) -> Iterator[tuple[Any, Any]]:
        return ((key, self.value()) for key in self.entries())

    def skip(self) -> None:
        if self.peek() in ("[", "{"):
            for _ in self.items():
                pass
        else:
            self.value()

    def _take(self, allowed: str) -> str:
        mark = self.peek()
        if not mark or mark not in allowed:
            raise ValueError(f"Expecting {' or '.join(allowed)}")
        self._at += 1
        return mark

    def _fill(self) -> bool:
        kept = len(self._buffer) - self._at
        if kept > limits.INPUT_BYTES:
            raise ValueError(f"one value is past {limits.size_text(limits.INPUT_BYTES)}")
        if more := self._text.read(max(_BLOCK, kept)):
            self._line = self.line
            self._buffer, self._at, self._counted = self._buffer[self._at :] + more, 0, 0
        return bool(more)


@contextmanager
def open_json(path: Path, encoding: str) -> Iterator[JsonStream]:
    with io.TextIOWrapper(open_bytes(path), encoding) as text:
        stream = JsonStream(text)
        try:
            yield stream
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path.name} is truncated or not JSON Lines at line {stream.line:,} ({error}). "
                'Write one object a line, such as {"id": "a", "text": "..."}.'
            ) from error
