"""From text to token ids and back: a tokenizer.json, or a plain vocabulary."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unicodedata import normalize

from certpri_core.datasets.files.text import Note, read_text
from certpri_core.datasets.wording import counted, quoted
from certpri_core.errors import InputError

_PAD = ("<pad>", "[PAD]", "<PAD>", "[pad]", "_PAD", "<padding>", "<|pad|>", "PAD", "")
_UNKNOWN = ("<unk>", "[UNK]", "<UNK>", "[unk]", "_UNK", "<oov>", "<OOV>", "<unknown>", "UNK")
_WORD = re.compile(r"\w+(?:'\w+)*|[^\w\s]")


class Vocabulary(ABC):
    ids: dict[str, int]
    stored: dict[str, Any]  # what `from_stored` rebuilds it from
    description: str
    length: int | None = None  # that the file itself asks for
    pads_start = False

    def special(self, names: Sequence[str]) -> int | None:
        return next((self.ids[name] for name in names if name in self.ids), None)

    @property
    def pad_id(self) -> int:
        return self.special(_PAD) or 0

    @property
    def unknown_id(self) -> int | None:
        return self.special(_UNKNOWN)

    @abstractmethod
    def encode(self, texts: Sequence[str], length: int) -> list[list[int]]:
        """Each text's ids, cut to `length` and not padded."""

    def decode(self, ids: Sequence[int]) -> str:
        return " ".join(map(str, ids))


class ListedIds(Vocabulary):
    """Texts that were tokenised already, written as [4, 17] or 4 17."""

    description = "given as token ids"
    PATTERN = re.compile(r"\[?\s*(?:\d{1,9}(?:[\s,|]++|(?=\]|$)))*+\]?")

    def __init__(self, vocabulary: Vocabulary | None) -> None:
        self.ids = vocabulary.ids if vocabulary else {}

    def encode(self, texts: Sequence[str], length: int) -> list[list[int]]:
        return [list(map(int, re.findall(r"\d+", text)[:length])) for text in texts]


class Words(Vocabulary):
    def __init__(self, ids: dict[str, int]) -> None:
        self.ids = {normalize("NFC", word): at for word, at in ids.items()} | ids
        self.stored = {"words": ids}
        self._words = {at: word for word, at in ids.items()}
        plain = (w for w in ids if w not in _PAD + _UNKNOWN and not w.startswith(("<", "[")))
        self._lower = all(word == word.lower() for word in plain)
        self.description = (
            f"{'lower-cased and ' if self._lower else ''}split at spaces and punctuation, with a "
            f"vocabulary of {counted(len(ids), 'word')}"
        )
        if self.unknown_id is None:
            self.description += " that has no <unk>, so other words are dropped"

    def encode(self, texts: Sequence[str], length: int) -> list[list[int]]:
        return [self._encoded(text.lower() if self._lower else text, length) for text in texts]

    def _encoded(self, text: str, length: int) -> list[int]:
        found: list[int] = []
        unknown = self.unknown_id
        for piece in normalize("NFC", text).split():
            for word in (piece,) if piece in self.ids else _WORD.findall(piece):
                if (token := self.ids.get(word, unknown)) is not None:
                    found.append(token)
            if len(found) >= length:
                break
        return found[:length]

    def decode(self, ids: Sequence[int]) -> str:
        return " ".join(self._words.get(token, f"<{token}>") for token in ids)


class Pipeline(Vocabulary):
    """A tokenizer of Hugging Face's `tokenizers` library."""

    def __init__(self, stored: dict[str, Any]) -> None:
        from tokenizers import Tokenizer

        tokenizer = Tokenizer.from_str(json.dumps(stored))
        self.stored, self._compiled = stored, tokenizer.compile()
        self.ids = self._compiled.get_vocab()
        self._padding, self._truncation = tokenizer.padding, tokenizer.truncation
        self.length = self._padding and self._padding.length
        self.length = self.length or (self._truncation and self._truncation.max_length)
        self.pads_start = bool(self._padding and self._padding.direction == "left")
        self.description = f"split by a tokenizer of {counted(len(self.ids), 'token')}"

    @property
    def pad_id(self) -> int:
        return self._padding.pad_id if self._padding else super().pad_id

    def encode(self, texts: Sequence[str], length: int) -> list[list[int]]:
        from tokenizers import Truncation

        side = self._truncation.direction if self._truncation else "right"
        cut = Truncation(length, direction=side)
        encoded = self._compiled.encode_batch(list(texts), padding=None, truncation=cut)
        return [encoding.ids[:length] for encoding in encoded]

    def decode(self, ids: Sequence[int]) -> str:
        return self._compiled.decode(list(ids), skip_special_tokens=False)


def from_stored(stored: dict[str, Any]) -> Vocabulary:
    return Pipeline(stored) if "model" in stored else Words(stored["words"])


def read_vocabulary(path: Path, encoding: str | None, note: Note) -> Vocabulary:
    text = read_text(path, encoding, note)
    try:
        if not text.strip():
            raise ValueError("it is empty")
        is_json = path.suffix.lower() == ".json" or re.match(r'\s*[{\[]\s*"', text)
        parsed = json.loads(text) if is_json else _listed(text)
        if isinstance(parsed, dict) and isinstance(parsed.get("model"), dict):
            return Pipeline(parsed)
        ids = _token_ids(parsed)
        if any(token.startswith("Ġ") for token in ids) and "Ġthe" in ids:
            raise ValueError("it is half of a BPE tokenizer")
        is_word_piece = {"[UNK]", "[CLS]", "[SEP]"} <= ids.keys()
        return Pipeline(_bert(ids)) if is_word_piece else Words(ids)
    except Exception as error:  # `tokenizers` raises plain Exceptions
        raise InputError(
            f"{path.name} cannot be used as a tokenizer: {str(error).rstrip('.')}. Give a "
            'tokenizer.json, a token a line, or JSON such as {"<pad>": 0, "<unk>": 1, "the": 2}.'
        ) from error


def _listed(text: str) -> list[str] | dict[str, int]:
    """A token a line, perhaps with its id or its count beside it."""
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\r\n\x1a \t"))
    lines = [line.strip(" \t") or line for line in lines]
    for at, line in enumerate(lines):
        if not line and not (at == 0 and lines[1:2] == ["[UNK]"]):  # Keras pads with ""
            raise ValueError(f"line {at + 1:,} is empty, which may or may not shift the later ids")
    pairs = [re.fullmatch(r"(.+)[\t ,;](\d+)", line) for line in lines]
    if all(pairs[1:]) and len(pairs) > 2:
        found = {pair[1].strip(): int(pair[2]) for pair in pairs if pair}
        numbers = list(found.values())
        are_counts = numbers == sorted(numbers, reverse=True)
        return list(found) if are_counts else found
    if sum(" " in line or "\t" in line for line in lines) > len(lines) / 2:
        raise ValueError("most of its lines hold several words")
    return lines


def _token_ids(parsed: Any) -> dict[str, int]:
    if isinstance(parsed, list):
        # A repeated token keeps its first id, and the later ids stay where they are.
        parsed = {token: at for at, token in reversed(list(enumerate(parsed)))}
    elif isinstance(parsed, dict) and all(isinstance(token, str) for token in parsed.values()):
        pairs = parsed.items() if all(map(str.isdecimal, parsed)) else map(reversed, parsed.items())
        parsed = {token: int(at) for at, token in pairs}
    if not (isinstance(parsed, dict) and parsed):
        raise ValueError("it is empty")
    for token, at in parsed.items():
        if not (isinstance(token, str) and isinstance(at, int) and 0 <= at < 2**31):
            raise ValueError(f"{quoted(token)} is not a token with a whole number for its id")
    return parsed


def _bert(ids: dict[str, int]) -> dict[str, Any]:
    """BERT's vocab.txt stands for this tokenizer."""
    from tokenizers import Tokenizer, decoders, models, normalizers, pre_tokenizers, processors

    is_lower = all(token == token.lower() or token.startswith("[") for token in ids)
    tokenizer = Tokenizer(models.WordPiece(ids))
    tokenizer.normalizer = normalizers.BertNormalizer(lowercase=is_lower)
    tokenizer.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
    tokenizer.post_processor = processors.TemplateProcessing(
        [{"ids": [ids["[CLS]"]]}, {"seq": "A"}, {"ids": [ids["[SEP]"]]}]
    )
    tokenizer.decoder = decoders.WordPiece()
    return json.loads(tokenizer.to_str())
