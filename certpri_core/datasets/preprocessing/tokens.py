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
from certpri_core.errors import InputError

TOKENS, VOCABULARY = "tokens", "vocabulary.json"
_LONGEST_BY_DEFAULT = 512


def keep_vocabulary(request: Request) -> Vocabulary | None:
    options = request.options
    if not options.tokenizer:
        return None
    vocabulary = read_tokenizer(Path(options.tokenizer), options.encoding, request.note)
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
                "vocabulary or tokenizer.json (--tokenizer), or a `preprocess` in its model.py."
            )
        with write_pack(request.folder / TOKENS) as pack:
            pack.add_texts("" for texts in batches for _ in texts)
        return {"length": 1, "pad_id": 0, "pads_start": False}
    fixed = _fixed_length(request, vocabulary)
    most = fixed or (limits.TOKENS if are_ids else _LONGEST_BY_DEFAULT)
    longest, total, unknown, full, unknown_id = 1, 0, 0, 0, vocabulary.unknown_id
    with write_pack(request.folder / TOKENS) as pack:
        for ids in chain.from_iterable(vocabulary.encode(texts, most) for texts in batches):
            pack.add(np.array(ids, "<i4").tobytes())
            longest = max(longest, len(ids))
            total += len(ids)
            full += len(ids) == most
            unknown += 0 if unknown_id is None else ids.count(unknown_id)
    if unknown == total and options.tokenizer and request.like is None:
        raise InputError(
            f"No word of {request.manifest.name} is in {Path(options.tokenizer).name}. "
            "Give the model's own vocabulary, and check --text-column."
        )
    pads_start = vocabulary.pads_start if options.padding == "auto" else options.padding == "start"
    share = "" if unknown_id is None else f"; {unknown / max(total, 1):.1%} of tokens are unknown"
    request.note(
        f"Texts are {vocabulary.description}{share}. They are padded at the "
        f"{'start' if pads_start else 'end'} with id {vocabulary.pad_id} to "
        f"{fixed or longest:,} tokens; {full:,} fill that or are cut."
    )
    return {"length": fixed or longest, "pad_id": vocabulary.pad_id, "pads_start": pads_start}


def _fixed_length(request: Request, vocabulary: Vocabulary) -> int | None:
    if request.like:
        return request.like.details["length"]
    of_model = (request.hint.shape or (None,))[0]
    length = request.options.max_tokens or of_model or vocabulary.length
    limits.check_count("A text", length or 0, limits.TOKENS, "tokens", "Lower --max-tokens.")
    return length
