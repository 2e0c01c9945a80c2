"""Convert text to token ids and back, by a tokenizer.json or a plain vocabulary."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from unicodedata import normalize

from certpri_core.errors import InputError
from certpri_core.io.text_files import Note, read_text
from certpri_core.utils.phrases import counted, quoted

_PAD = ("<pad>", "[PAD]", "<PAD>", "[pad]", "_PAD", "<padding>", "<|pad|>", "PAD", "")
_UNKNOWN = ("<unk>", "[UNK]", "<UNK>", "[unk]", "_UNK", "<oov>", "<OOV>", "<unknown>", "UNK")
_END_OF_TEXT = ("<|endoftext|>", "<|end_of_text|>")  # GPT-2 and its like pad with these
_WORD = re.compile(r"\w+(?:['’]\w+)*|[^\w\s]")
# The ways in which tokenizers cut a word such as don't: do n't, don 't, don ' t.
_CUTS = (r"(?=n['’]t$)", r"(?=['’])", r"(['’])")
PAIR_SEPARATOR = "\n\u2063\n"  # two texts are kept as one, and labelers see a blank line

Encoded = tuple[list[int], list[int]]  # token ids, and token type ids if there are any


class Vocabulary(ABC):
    ids: dict[str, int]
    stored: dict[str, Any]  # what `from_stored` rebuilds it from
    description: str
    length: int | None = None  # the length that the file itself asks for
    most_tokens: int | None = None  # the most that its model takes
    stated_pad: int | None = None
    fingerprint: str | None = None
    pads_start = False

    def _special_id(self, names: Sequence[str]) -> int | None:
        return next((self.ids[name] for name in names if name in self.ids), None)

    @property
    def pad_id(self) -> int:
        if self.stated_pad is not None:
            return self.stated_pad
        return self._special_id(_PAD + _END_OF_TEXT) or 0

    @property
    def unknown_id(self) -> int | None:
        return self._special_id(_UNKNOWN)

    @abstractmethod
    def with_types(self, texts: Sequence[str], length: int) -> list[Encoded]:
        """Return each text's token ids and token type ids, cut to `length` and not padded."""

    def encode(self, texts: Sequence[str], length: int) -> list[list[int]]:
        return [ids for ids, _ in self.with_types(texts, length)]

    def decode(self, ids: Sequence[int]) -> str:
        return " ".join(map(str, ids))


class ListedIds(Vocabulary):
    """Texts that were tokenised already, written as [4, 17] or 4 17."""

    description = "given as token ids"
    PATTERN = re.compile(r"\[?\s*(?:\d{1,9}(?:[\s,|]++|(?=\]|$)))*+\]?")

    def __init__(self, vocabulary: Vocabulary | None) -> None:
        self.ids = vocabulary.ids if vocabulary else {}
        self.stated_pad = vocabulary.pad_id if vocabulary else None

    def with_types(self, texts: Sequence[str], length: int) -> list[Encoded]:
        return [(list(map(int, re.findall(r"\d+", text)[:length])), []) for text in texts]


class WordVocabulary(Vocabulary):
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

    def with_types(self, texts: Sequence[str], length: int) -> list[Encoded]:
        return [(self._ids(text.lower() if self._lower else text, length), []) for text in texts]

    def _ids(self, text: str, length: int) -> list[int]:
        found: list[int] = []
        unknown = self.unknown_id
        for piece in normalize("NFC", text.replace(PAIR_SEPARATOR, " ")).split():
            for word in (piece,) if piece in self.ids else self._words_of(piece):
                if (token := self.ids.get(word, unknown)) is not None:
                    found.append(token)
            if len(found) >= length:
                break
        return found[:length]

    def _words_of(self, piece: str) -> Iterator[str]:
        for word in _WORD.findall(piece):
            has_apostrophe = word not in self.ids and ("'" in word or "’" in word)
            yield from self._cut(word) if has_apostrophe else (word,)

    def _cut(self, word: str) -> list[str]:
        """Split a word at its apostrophe, so that the vocabulary has its parts, or its ending."""
        plain = word.replace("’", "'")
        cuts = [re.split(cut, spelled) for spelled in (word, plain) for cut in _CUTS]
        whole = [*cuts[:3], [plain], *cuts[3:], [plain.replace("'", "")], plain.split("'")]
        known = (parts for parts in whole if all(part in self.ids for part in parts))
        ending = (parts for parts in cuts if parts[1:] and parts[1] in self.ids)
        return next(known, None) or next(ending, [word])

    def decode(self, ids: Sequence[int]) -> str:
        return " ".join(self._words.get(token, f"<{token}>") for token in ids)


class JsonTokenizer(Vocabulary):
    """A tokenizer of Hugging Face's `tokenizers` library, from before or after its version 1."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self.stored = stored
        self._by_length: dict[int, Any] = {}
        self._whole = _tokenizer(stored, None)
        self.ids = self._whole.get_vocab()
        padding, truncation = stored.get("padding") or {}, stored.get("truncation") or {}
        strategy = padding.get("strategy")
        self.length = strategy["Fixed"] if isinstance(strategy, dict) else None
        self.length = self.length or truncation.get("max_length")
        self.stated_pad, self.pads_start = padding.get("pad_id"), padding.get("direction") == "Left"
        self.description = f"split by a tokenizer of {counted(len(self.ids), 'token')}"

    def with_types(self, texts: Sequence[str], length: int) -> list[Encoded]:
        if length not in self._by_length:
            self._by_length[length] = _tokenizer(self.stored, length)
        encoded = self._by_length[length].encode_batch(list(map(split_pair, texts)))
        # Segments that are all 0 are what a model assumes, if it has any.
        return [(e.ids[:length], e.type_ids[:length] if any(e.type_ids) else []) for e in encoded]

    def decode(self, ids: Sequence[int]) -> str:
        return self._whole.decode(list(ids), skip_special_tokens=False)


def split_pair(text: str) -> str | tuple[str, str]:
    first, between, second = text.partition(PAIR_SEPARATOR)
    return (first, second) if between else text


def _tokenizer(stored: dict[str, Any], length: int | None) -> Any:
    """Build a tokenizer from JSON, which the library's versions share, unlike their methods."""
    from tokenizers import Tokenizer

    side = (stored.get("truncation") or {}).get("direction", "Right")
    cut = {"direction": side, "max_length": length, "strategy": "LongestFirst", "stride": 0}
    settings = {"padding": None, "truncation": cut if length else None}
    tokenizer = Tokenizer.from_str(json.dumps(stored | settings))
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer


def from_stored(stored: dict[str, Any]) -> Vocabulary:
    return JsonTokenizer(stored) if "model" in stored else WordVocabulary(stored["words"])


def read_vocabulary(path: Path, encoding: str | None, note: Note) -> Vocabulary:
    text = read_text(path, encoding, note)
    try:
        if not text.strip():
            raise ValueError("it is empty")
        is_json = path.suffix.lower() == ".json" or re.match(r'\s*[{\[]\s*"', text)
        parsed = json.loads(text) if is_json else _listed(text)
        if isinstance(parsed, dict) and isinstance(parsed.get("model"), dict):
            return _as_configured(JsonTokenizer(parsed), path.with_name("tokenizer_config.json"))
        ids = _token_ids(parsed)
        if any(token.startswith("Ġ") for token in ids) and "Ġthe" in ids:
            raise ValueError("it is half of a BPE tokenizer")
        is_word_piece = {"[UNK]", "[CLS]", "[SEP]"} <= ids.keys()
        return JsonTokenizer(_bert(ids)) if is_word_piece else WordVocabulary(ids)
    except Exception as error:  # `tokenizers` raises plain Exceptions
        raise InputError(
            f"{path.name} cannot be used as a tokenizer: {str(error).rstrip('.')}. Give a "
            'tokenizer.json, a token a line, or JSON such as {"<pad>": 0, "<unk>": 1, "the": 2}.'
        ) from error


def _as_configured(tokenizer: JsonTokenizer, path: Path) -> JsonTokenizer:
    """transformers keeps a tokenizer's padding in a file beside it."""
    if tokenizer.stated_pad is None:
        with suppress(OSError, ValueError):
            config = json.loads(path.read_bytes())
            token = config.get("pad_token") or ""
            token = token["content"] if isinstance(token, dict) else token
            tokenizer.stated_pad = tokenizer.ids.get(token)
            tokenizer.pads_start = config.get("padding_side") == "left"
    return tokenizer


def _listed(text: str) -> list[str] | dict[str, int]:
    """Parse a token a line, perhaps with its id or its count beside it."""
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
    """Return the WordPiece tokenizer.json that BERT's vocab.txt stands for."""
    is_lower = all(token == token.lower() or token.startswith("[") for token in ids)
    cleaning = {"clean_text": True, "handle_chinese_chars": True, "strip_accents": None}
    ends = {"cls": ["[CLS]", ids["[CLS]"]], "sep": ["[SEP]", ids["[SEP]"]]}
    pieces = {"continuing_subword_prefix": "##", "max_input_chars_per_word": 100}
    return {
        "version": "1.0",
        "added_tokens": [],
        "normalizer": {"type": "BertNormalizer", "lowercase": is_lower, **cleaning},
        "pre_tokenizer": {"type": "BertPreTokenizer"},
        "post_processor": {"type": "BertProcessing", **ends},
        "decoder": {"type": "WordPiece", "prefix": "##", "cleanup": True},
        "model": {"type": "WordPiece", "vocab": ids, "unk_token": "[UNK]", **pieces},
    }
