"""Texts' token ids in a prepared folder: written once, with how to pad them."""

import json
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from certpri_core.datasets import limits
from certpri_core.datasets.prepared.dataset import Request
from certpri_core.datasets.prepared.packs import write_pack
from certpri_core.datasets.preprocessing.pretrained import read_tokenizer
from certpri_core.datasets.preprocessing.vocabularies import ListedIds, Vocabulary
from certpri_core.errors import InputError, warning

TOKENS, VOCABULARY = "tokens", "vocabulary.json"
_LONGEST_BY_DEFAULT = 512


def keep_vocabulary(request: Request) -> Vocabulary | None:
    options = request.options
    vocabulary = request.hint.vocabulary
    if options.tokenizer:
        vocabulary = read_tokenizer(Path(options.tokenizer), options.encoding, request.note)
    if vocabulary is not None:
        (request.folder / VOCABULARY).write_text(json.dumps(vocabulary.stored), encoding="utf-8")
    return vocabulary


def write_tokens(
    batches: Iterable[Sequence[str]], request: Request, *, are_ids: bool = False
) -> dict[str, Any]:
    """Tokenise the texts, or read the ids that they list. Returns the details of the padding."""
    options, vocabulary = request.options, keep_vocabulary(request)
    if are_ids:
        vocabulary = ListedIds(vocabulary)
    if vocabulary is None:
        if not request.hint.preprocesses:
            raise InputError(
                f"{request.manifest.name} holds texts, and the model needs token ids. Give its "
                "tokenizer or vocabulary (--tokenizer), or a `preprocess` in its model.py."
            )
        with write_pack(request.folder / TOKENS) as pack:
            pack.add_texts("" for texts in batches for _ in texts)
        return {"length": 1, "pad_id": 0, "pads_start": False}
    fixed = _fixed_length(request, vocabulary)
    stated = min(filter(None, (request.hint.most_tokens, vocabulary.most_tokens)), default=None)
    most = fixed or (
        limits.TOKENS if are_ids else min(stated or _LONGEST_BY_DEFAULT, limits.TOKENS)
    )
    most = min(most, request.hint.most_tokens or most)
    longest, total, unknown, full, unknown_id = 1, 0, 0, 0, vocabulary.unknown_id
    uses_pad, pad_id = 0, vocabulary.pad_id
    with write_pack(request.folder / TOKENS) as pack:
        for ids in chain.from_iterable(vocabulary.encode(texts, most) for texts in batches):
            pack.add(np.array(ids, "<i4").tobytes())
            longest = max(longest, len(ids))
            total += len(ids)
            uses_pad += pad_id != unknown_id and pad_id in ids
            full += len(ids) == most
            unknown += 0 if unknown_id is None else ids.count(unknown_id)
    if unknown == total and options.tokenizer and request.like is None:
        raise InputError(
            f"No word of {request.manifest.name} is in {Path(options.tokenizer).name}. "
            "Give the model's own vocabulary, and check --text-column."
        )
    pads_start = vocabulary.pads_start if options.padding == "auto" else options.padding == "start"
    share = "" if unknown_id is None else f"; {unknown / max(total, 1):.1%} of tokens are unknown"
    if request.hint.most_tokens:  # its library's model, which is given each at its own length
        length, fate = longest, f"They are cut at {most:,} tokens"
    else:
        length, side = fixed or longest, "start" if pads_start else "end"
        fate = f"They are padded at the {side} with id {vocabulary.pad_id} to {length:,} tokens"
    request.note(
        f"Texts are {vocabulary.description}{share}. {fate}; {full:,} fill that or are cut."
    )
    if uses_pad and not (are_ids or request.hint.most_tokens):
        request.note(
            warning(
                f"Id {vocabulary.pad_id} pads the texts, and is also a token in {uses_pad:,} of "
                "them. If the model pads with another, set that in the tokenizer and save it again."
            )
        )
    return {
        "length": length,
        "pad_id": vocabulary.pad_id,
        "pads_start": pads_start,
        "types": vocabulary.types,
        # What a later model with a tokenizer of its own needs to know.
        "tokenizer": vocabulary.fingerprint,
        "overrules_model": bool(options.tokenizer and request.hint.vocabulary),
        "max_tokens": options.max_tokens,
    }


def _fixed_length(request: Request, vocabulary: Vocabulary) -> int | None:
    if request.like and not request.hint.most_tokens:
        return request.like.details["length"]
    of_model = (request.hint.shape or (None,))[0]
    length = request.options.max_tokens or of_model or vocabulary.length
    limits.check_count("A text", length or 0, limits.TOKENS, "tokens", "Lower --max-tokens.")
    return length
