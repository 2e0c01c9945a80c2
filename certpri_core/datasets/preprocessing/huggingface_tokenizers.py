"""Wrap the tokenizers of the transformers library, and load them from their folders."""

import hashlib
import json
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from threading import Lock
from typing import Any

from certpri_core.datasets.preprocessing.vocabularies import (
    Encoded,
    Vocabulary,
    read_vocabulary,
    split_pair,
)
from certpri_core.errors import InputError
from certpri_core.io.text_files import Note

_PLAIN_FILES = ("tokenizer.json", "vocab.txt", "vocab.json")
_OTHER_FILES = ("*.model", "*.tiktoken", "tokenizer_config.json")
_NO_LIMIT = 10**9  # the library writes 10³⁰ where it knows of none


class PretrainedTokenizer(Vocabulary):
    def __init__(self, tokenizer: Any) -> None:
        self._tokenizer, self._lock = tokenizer, Lock()  # each call changes its settings
        self.ids = tokenizer.get_vocab()
        self.description = f"split by {type(tokenizer).__name__}"
        self.pads_start = tokenizer.padding_side == "left"
        self.stated_pad = tokenizer.pad_token_id
        if tokenizer.model_max_length < _NO_LIMIT:
            self.most_tokens = int(tokenizer.model_max_length)
        if hasattr(tokenizer, "backend_tokenizer"):  # its last call left its settings in it
            unset = {"padding": None, "truncation": None}
            self.stored = json.loads(tokenizer.backend_tokenizer.to_str()) | unset
        else:
            self.stored = {"words": self.ids}
        as_json = json.dumps(self.stored, sort_keys=True)
        self.fingerprint = hashlib.sha256(as_json.encode()).hexdigest()

    @property
    def unknown_id(self) -> int | None:
        return self._tokenizer.unk_token_id

    def with_types(self, texts: Sequence[str], length: int) -> list[Encoded]:
        if not len(texts):
            return []
        with self._lock:
            made = self._tokenizer(list(map(split_pair, texts)), truncation=True, max_length=length)
        types = made.get("token_type_ids") or [[]] * len(texts)
        pairs = zip(made["input_ids"], types, strict=True)
        return [(ids[:length], own[:length]) for ids, own in pairs]


def tokenizer_in(folder: Path, *, trusted: bool = False) -> PretrainedTokenizer | None:
    """Load a folder's tokenizer, or return None where the library would make up an empty one."""
    if not any(any(folder.glob(name)) for name in _PLAIN_FILES + _OTHER_FILES):
        return None
    from transformers import AutoTokenizer

    try:
        tokenizer = AutoTokenizer.from_pretrained(
            folder, local_files_only=True, trust_remote_code=trusted
        )
        if len(tokenizer) <= len(set(tokenizer.all_special_ids)):
            raise ValueError("its vocabulary is missing")
    except Exception as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(
            f"The tokenizer in {folder.name} cannot be loaded ({cause}). Save it again with "
            "tokenizer.save_pretrained()."
        ) from error
    return PretrainedTokenizer(tokenizer)


def read_tokenizer(path: Path, encoding: str | None, note: Note) -> Vocabulary:
    """Read a tokenizer or a vocabulary from a file or a folder."""
    if not path.is_dir():
        return read_vocabulary(path, encoding, note)
    is_saved = any((path / name).exists() for name in ("tokenizer_config.json", "config.json"))
    if is_saved and find_spec("transformers") and (found := tokenizer_in(path)):
        return found
    for name in _PLAIN_FILES:
        if (path / name).is_file():
            return read_vocabulary(path / name, encoding, note)
    raise InputError(
        f"{path.name} holds no tokenizer.json or vocab.txt. Save them there with "
        "tokenizer.save_pretrained(), or name the vocabulary's file."
    )
