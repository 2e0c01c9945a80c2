"""Counting a text file's rows at the speed of the disk, to refuse one past the limit at once."""

import io
from pathlib import Path

import numpy as np

from certpri_core.datasets import limits
from certpri_core.datasets.files.streams import open_bytes

_BLOCK = 4 * limits.MB
_NEWLINE, _QUOTE = b'\n"'


def filled_lines(path: Path, encoding: str, *, quotes: bool = False) -> int:
    """The lines that hold more than separators, or 0 if they cannot be past the limit.

    With `quotes`, a line may go on inside them. Counting stops soon after the limit.
    """
    with open_bytes(path) as stream:
        if isinstance(stream, io.BufferedReader) and path.stat().st_size < 2 * limits.INPUTS:
            return 0
        feeds = returns = 0
        while max(feeds, returns) < limits.INPUTS and (block := stream.read(_BLOCK)):
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
    if max(feeds, returns) < limits.INPUTS:
        return 0
    count, last, in_quotes = 0, _NEWLINE, False
    with io.TextIOWrapper(open_bytes(path), encoding) as text:
        while count < limits.INPUTS * 1.01 + 100 and (part := text.read(_BLOCK)):
            data = np.frombuffer(bytes([last]) + part.encode().translate(None, b" \t,;|"), np.uint8)
            ends = (data[1:] == _NEWLINE) & (data[:-1] != _NEWLINE)
            if quotes and len(ends) and (in_quotes or '"' in part):
                inside = np.logical_xor.accumulate(data[1:] == _QUOTE) ^ in_quotes
                ends, in_quotes = ends & ~inside, bool(inside[-1])
            count, last = count + int(ends.sum()), int(data[-1])
    return count + (last != _NEWLINE)
