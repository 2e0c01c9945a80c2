import json

import numpy as np
import pytest

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from tests.datasets.helpers import all_ids, classes_of, everything, npy, zipped

WORDS = ["<pad>", "<unk>", "good", "bad", "naïve", ",", "film"]
TEXTS = ["Good, nai\u0308ve film", 'a "bad"\nfilm']
IDS = [[2, 5, 4, 6, 0], [1, 1, 3, 1, 6]]
CSV = f'id,text,label\r\na,"{TEXTS[0]}",pos\r\nb,"a ""bad""\r\nfilm",neg\r\n'
RECORDS = [{"id": "a", "review": TEXTS[0], "stars": "pos"}]
RECORDS.append({"stars": "neg", "id": "b", "review": TEXTS[1]})


@pytest.fixture
def words(write):
    return write("words.txt", "\n".join(WORDS))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("t.csv", CSV),
        ("t.jsonl", "\n\n".join(map(json.dumps, RECORDS))),
        ("t.json", json.dumps(RECORDS, indent=1)),
    ],
)
def test_texts_become_ids_and_are_shown_as_written(load, words, name, content):
    dataset = load(name, content, tokenizer=words)
    assert everything(dataset).tolist() == IDS
    assert [dataset.preview(at)["text"] for at in range(2)] == TEXTS
    assert dataset.model_preview(0)["text"] == "good , naïve film"
    assert (all_ids(dataset), classes_of(dataset, 2)) == (["a", "b"], (["neg", "pos"], [1, 0]))


def test_texts_in_class_folders(load, words):
    files = {"pos/1.txt": TEXTS[0].encode("utf-16"), "neg/1.txt": TEXTS[1], "neg/2.txt": ""}
    dataset = load("t.zip", zipped(files), tokenizer=words)
    assert everything(dataset).tolist() == IDS[::-1]
    assert [entry.name for entry in dataset.unreadable] == ["neg/2.txt"]


def test_a_quote_in_a_tab_separated_file_is_a_character(load, words):
    dataset = load("t.tsv", 'sentence\tlabel\n"good film\t1\nbad "film" too\t0\n', tokenizer=words)
    assert [dataset.original(at) for at in range(len(dataset))] == ['"good film', 'bad "film" too']


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("list.json", json.dumps(WORDS)),
        ("ids.json", json.dumps({word: at for at, word in reversed(list(enumerate(WORDS)))})),
        ("words.json", json.dumps(dict(enumerate(WORDS)))),
        ("ids.tsv", "".join(f"{word}\t{at}\r\n" for at, word in enumerate(WORDS))),
        ("counts.txt", "".join(f"{word} {900 - at}\n" for at, word in enumerate(WORDS))),
        ("keras.txt", "\n".join(["", "[UNK]", *WORDS[2:]])),
    ],
)
def test_a_vocabulary_as_people_save_it(load, write, name, content):
    assert everything(load("t.csv", CSV, tokenizer=write(name, content))).tolist() == IDS


def test_length_and_padding(load, words):
    cut = load("t.csv", CSV, tokenizer=words, hint=InputHint((3,), tokens=True))
    assert everything(cut).tolist() == [row[:3] for row in IDS]
    padded = load("t.csv", tokenizer=words, max_tokens=6, padding="start")
    assert everything(padded)[0].tolist() == [0, 0, 2, 5, 4, 6]
    assert everything(load("u.csv", "text\nbad\n", tokenizer=words, like=cut)).tolist() == [
        [3, 0, 0]
    ]


def test_a_tokenizer_json_keeps_its_special_tokens_and_padding(load, write):
    vocabulary = {"[UNK]": 0, "[CLS]": 1, "[SEP]": 2, "good": 3, "[PAD]": 4}
    padding = {"strategy": {"Fixed": 5}, "direction": "Left", "pad_to_multiple_of": None}
    tokenizer = {
        "version": "1.0",
        "padding": padding | {"pad_id": 4, "pad_type_id": 0, "pad_token": "[PAD]"},
        "added_tokens": [],
        "normalizer": {"type": "Lowercase"},
        "pre_tokenizer": {"type": "Whitespace"},
        "post_processor": {"type": "BertProcessing", "cls": ["[CLS]", 1], "sep": ["[SEP]", 2]},
        "model": {"type": "WordLevel", "vocab": vocabulary, "unk_token": "[UNK]"},
    }
    file = write("tokenizer.json", json.dumps(tokenizer))
    dataset = load("t.csv", "text\nGood\nso very good and more\n", tokenizer=file)
    assert everything(dataset).tolist() == [[4, 4, 1, 3, 2], [1, 0, 0, 3, 2]]


def test_berts_vocabulary_splits_words_into_pieces(load, write):
    file = write("vocab.txt", "[PAD]\n[UNK]\n[CLS]\n[SEP]\nfilm\n##s\n!")
    assert everything(load("t.csv", "text\nFilms!\n", tokenizer=file)).tolist() == [[2, 4, 5, 6, 3]]


def test_token_ids_are_shown_as_words(load, words):
    dataset = load("ids.npy", npy(np.array(IDS, "i4")), tokenizer=words)
    assert everything(dataset).dtype == np.int64
    assert dataset.preview(0)["text"] == "good , naïve film"
    assert load("ids.npy", form="text").preview(0)["text"] == "2 5 4 6"


@pytest.mark.parametrize(
    ("vocabulary", "message"),
    [
        (None, "needs token ids.*--tokenizer"),
        ("<pad>\n\ngood\n", "line 2 is empty"),
        ("<pad>\n<unk>\nchien\n", "No word of t.csv is in v.txt"),
        ('{"model": {"type": "BPE"', "v.txt cannot be used as a tokenizer"),
    ],
)
def test_a_missing_or_wrong_vocabulary_is_refused(load, write, vocabulary, message):
    with pytest.raises(InputError, match=message):
        load("t.csv", CSV, tokenizer=vocabulary and write("v.txt", vocabulary))


def test_a_users_preprocess_needs_no_vocabulary(load):
    assert load("t.csv", CSV, hint=InputHint(preprocesses=True)).original(1) == TEXTS[1]


@pytest.mark.parametrize(
    ("name", "content", "shown"),
    [
        ("t.jsonl", '{"input_ids": [2, 6], "label": 1}\n{"input_ids": [3], "label": 0}', "2 6"),
        ("t.csv", 'text,input_ids,label\nGood film,"[2, 6]",1\nBad,3,0', "Good film"),
    ],
)
def test_token_ids_in_a_table(load, tmp_path, name, content, shown):
    dataset = load(name, content)
    assert everything(dataset).tolist() == [[2, 6], [3, 0]]
    assert (dataset.preview(0)["text"], classes_of(dataset, 2)[1]) == (shown, [1, 0])
    path = dataset.write_training_set(np.array([1]), np.array([1]), None, tmp_path / "out")
    assert everything(load(path.name, like=dataset)).tolist() == [[3, 0]]
    with pytest.raises(InputError, match=r"Line 2 .* not a list of token ids"):
        load("t.csv", "input_ids\n2 -6\n")
