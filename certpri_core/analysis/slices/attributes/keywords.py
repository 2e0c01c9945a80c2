"""Split texts into words, and choose the words that a rule may ask for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import sparse

MAX_WORDS = 10_000
MIN_TEXTS = 3
# Chinese and Japanese are written without spaces, so each of their characters counts as a word.
_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"
_MARKS = "\u0300-\u036f\u0591-\u05c7\u064b-\u065f\u0900-\u0963\u0966-\u0e4e"  # `\w` omits these
_LETTER = rf"(?:[^\W{_UNSPACED}]|[{_MARKS}])"
_WORD = re.compile(rf"[{_UNSPACED}?!\u2600-\u27bf\U0001f300-\U0001faff]|{_LETTER}+(?:'{_LETTER}+)?")


def words_of(text: str) -> list[str]:
    return _WORD.findall(unicodedata.normalize("NFC", text).lower().replace("’", "'"))


class Vocabulary:
    """The commonest words of a sample, without those that most texts hold."""

    def __init__(self, sample: Sequence[set[str]]) -> None:
        counts = Counter(word for words in sample for word in words)
        usable = [w for w, count in counts.items() if MIN_TEXTS <= count <= 0.6 * len(sample)]
        self.words = sorted(usable, key=lambda word: (-counts[word], word))[:MAX_WORDS]
        self._places = {word: place for place, word in enumerate(self.words)}

    def flags(self, texts: Sequence[set[str]]) -> sparse.csr_array:
        """Return a matrix of texts × words that says which text holds which word."""
        rows = [sorted(self._places[w] for w in words if w in self._places) for words in texts]
        columns = np.array([place for row in rows for place in row], np.int32)
        starts = np.cumsum([0, *map(len, rows)])
        shape = len(rows), len(self.words)
        return sparse.csr_array((np.ones(len(columns), bool), columns, starts), shape=shape)
