import json

import pytest

from certpri_core.datasets.preprocessing.huggingface_tokenizers import read_tokenizer
from certpri_core.datasets.preprocessing.vocabularies import WordVocabulary

TOKENIZER = {
    "version": "1.0",
    "added_tokens": [],
    "pre_tokenizer": {"type": "WhitespaceSplit"},
    "model": {"type": "WordLevel", "vocab": {"!": 0, "?": 1, "a": 2, "$": 3}, "unk_token": "?"},
}


@pytest.mark.parametrize("text", ["I don't.", "I don’t."])
@pytest.mark.parametrize("parts", ["don't", "do n't", "don 't", "don ' t", "dont", "don t"])
def test_an_apostrophe_is_cut_as_the_vocabulary_was(text, parts):
    words = ["<pad>", "<unk>", "i", *parts.split(), "."]
    vocabulary = WordVocabulary({word: at for at, word in enumerate(words)})
    assert vocabulary.encode([text], 9) == [list(range(2, len(words)))]


def test_an_unknown_word_keeps_its_known_ending():
    vocabulary = WordVocabulary({"<pad>": 0, "<unk>": 1, "'s": 2})
    assert vocabulary.encode(["ana's o'clock"], 9) == [[1, 2, 1]]


@pytest.mark.parametrize("token", ["$", {"content": "$"}])
def test_padding_is_read_from_the_config_beside_a_tokenizer(tmp_path, token):
    (tmp_path / "tokenizer.json").write_text(json.dumps(TOKENIZER))
    config = {"pad_token": token, "padding_side": "left"}
    (tmp_path / "tokenizer_config.json").write_text(json.dumps(config))
    vocabulary = read_tokenizer(tmp_path / "tokenizer.json", None, print)
    assert (vocabulary.pad_id, vocabulary.pads_start) == (3, True)
    assert vocabulary.encode(["a ! b a", "a"], 3) == [[2, 0, 1], [2]]
