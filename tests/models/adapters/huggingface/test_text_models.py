import numpy as np
import pandas as pd
import pytest
import torch
import transformers

from certpri_core import InputError, prioritize
from tests.models.adapters import helpers as lib
from tests.models.adapters.helpers import SMALL, TEXTS, WORDS, assert_predicts

END = "<|endoftext|>"
GPT = {"n_embd": 16, "n_layer": 1, "n_head": 2, "initializer_range": 0.4, "num_labels": 3}
GPT |= {"vocab_size": 12, "bos_token_id": 11, "eos_token_id": 11}
GPT_TOKENS = [*reversed(WORDS), "<unk>", END]  # "!" has the id 0, as in GPT-2
ROBERTA_TOKENS = ["<s>", "<pad>", "</s>", "<unk>", *WORDS]
BART = {f"{half}_layers": 1 for half in ("encoder", "decoder")}
BART |= {f"{half}_attention_heads": 2 for half in ("encoder", "decoder")}
BART |= {"encoder_ffn_dim": 8, "decoder_ffn_dim": 8, "d_model": 16, "init_std": 0.4}


def gpt(template="$A", pad=END, side="right"):
    model = lib.built("GPT2ForSequenceClassification", **GPT, pad_token_id=pad and 11)
    return model, lib.word_tokenizer(GPT_TOKENS, template, pad_token=pad, padding_side=side)


def like_roberta(name, **settings):
    model = lib.built(f"{name}ForSequenceClassification", vocab_size=14, **settings)
    return model, lib.word_tokenizer(ROBERTA_TOKENS, "<s> $A </s>", pad_token="<pad>")


def xlnet():
    sizes = {"d_model": 16, "n_layer": 1, "n_head": 2, "d_inner": 8, "initializer_range": 0.4}
    model = lib.built("XLNetForSequenceClassification", vocab_size=14, pad_token_id=1, **sizes)
    names = ["input_ids", "token_type_ids", "attention_mask"]
    padding = {"pad_token": "<pad>", "padding_side": "left", "model_input_names": names}
    return model, lib.word_tokenizer(ROBERTA_TOKENS, "$A:0 </s>:0 <s>:2", **padding)


FAMILIES = {
    "bert": lambda: (lib.bert(), lib.bert_tokenizer()),
    "roberta": lambda: like_roberta("Roberta", **SMALL),
    "gpt2": gpt,
    "gpt2 left": lambda: gpt(side="left"),
    "gpt2 opens with its pad": lambda: gpt(f"{END} $A"),
    "gpt2 no pad": lambda: gpt(f"$A {END}", pad=None),
    "bart": lambda: like_roberta("Bart", **BART, scale_embedding=True),
    "convbert": lambda: like_roberta("ConvBert", **SMALL, embedding_size=16, pad_token_id=1),
    "canine": lambda: like_roberta("Canine", **SMALL, downsampling_rate=2, num_hash_buckets=32),
    "longformer": lambda: like_roberta("Longformer", **SMALL, attention_window=4),
    "xlnet": xlnet,
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_folder_predicts_each_text_as_the_library_does(family, tmp_path):
    model, tokenizer = FAMILIES[family]()
    folder = lib.saved(tmp_path / "model", model, tokenizer)
    assert_predicts(lib.text_logits(model, tokenizer), folder, lib.text_file(tmp_path))


@pytest.mark.parametrize("family", ["roberta", "gpt2", "gpt2 left", "gpt2 opens with its pad"])
def test_ids_that_the_user_padded_predict_as_the_texts_do(family):
    model, tokenizer = FAMILIES[family]()
    ids = tokenizer(TEXTS, padding=True, return_tensors="pt").input_ids
    assert_predicts(lib.text_logits(model, tokenizer), model, ids)


@pytest.mark.parametrize("family", ["bert", "gpt2 left", "xlnet"])
def test_the_slope_is_that_of_the_word_embeddings(family, tmp_path):
    model, tokenizer = FAMILIES[family]()
    found = prioritize(model, lib.text_file(tmp_path), tokenizer=tokenizer, refine=0)
    slopes = []
    for text in TEXTS:
        encoded = dict(tokenizer(text, return_tensors="pt"))
        words = model.get_input_embeddings()(encoded.pop("input_ids")).detach().requires_grad_()
        top = model(inputs_embeds=words, **encoded).logits.softmax(dim=1).max()
        slopes.append(float(torch.autograd.grad(top, words)[0].norm()))
    assert found.lipschitz == pytest.approx(slopes, rel=2e-3)


def test_a_tokenizer_comes_in_any_shape(tmp_path):
    model, tokenizer = gpt()
    folder, texts = lib.saved(tmp_path / "tokenizer", tokenizer), lib.text_file(tmp_path)
    logits = lib.text_logits(model, tokenizer)
    for given in (tokenizer, folder, folder / "tokenizer.json", tokenizer.backend_tokenizer):
        assert_predicts(logits, model, texts, tokenizer=given)
    with pytest.raises(InputError, match="--tokenizer"):
        prioritize(model, texts)
    assert model.config.use_cache and next(model.parameters()).requires_grad


def test_a_loaded_model_finds_the_tokenizer_in_its_folder(tmp_path):
    model, tokenizer = FAMILIES["bert"]()
    loaded = type(model).from_pretrained(lib.saved(tmp_path / "m", model, tokenizer))
    assert_predicts(lib.text_logits(model, tokenizer), loaded, lib.text_file(tmp_path), refine=2)


def test_a_pipeline_keeps_its_own_length_and_rule(tmp_path):
    parts = {"model": lib.bert(), "tokenizer": lib.bert_tokenizer(), "device": "cpu"}
    pipeline = transformers.pipeline("text-classification", **parts, truncation=True, max_length=6)
    found = prioritize(pipeline, lib.text_file(tmp_path), refine=0)
    assert found.confidence == pytest.approx([each["score"] for each in pipeline(TEXTS)], abs=1e-5)
    pipeline = transformers.pipeline("text-classification", **parts, function_to_apply="sigmoid")
    with pytest.raises(InputError, match="--task multilabel"):
        prioritize(pipeline, lib.text_file(tmp_path))


def test_long_texts_are_cut_where_the_positions_end(tmp_path):
    model, tokenizer = like_roberta("Roberta", **SMALL, max_position_embeddings=10)
    logits = lib.text_logits(model, tokenizer, truncation=True, max_length=8)
    assert_predicts(logits, model, lib.text_file(tmp_path), tokenizer=tokenizer)


def test_pairs_of_texts_keep_their_mask_and_their_segments(tmp_path):
    model, tokenizer = FAMILIES["bert"]()
    encoded = tokenizer(TEXTS, TEXTS[::-1], padding=True, return_tensors="pt")
    np.savez(tmp_path / "pairs.npz", **encoded, labels=np.zeros(len(TEXTS), int))
    assert_predicts(model(**encoded).logits.detach(), model, tmp_path / "pairs.npz")


@pytest.mark.parametrize("names", [("premise", "hypothesis"), ("left", "right")])
def test_two_columns_are_a_pair(names, tmp_path):
    model, tokenizer = FAMILIES["bert"]()
    pairs = dict(zip(names, (TEXTS, TEXTS[::-1]), strict=True))
    pd.DataFrame(pairs).iloc[:, ::-1].to_csv(tmp_path / "pairs.csv", index=False)
    logits = model(**tokenizer(*pairs.values(), padding=True, return_tensors="pt")).logits
    named = {"text_column": "left,right"} if "left" in names else {}
    assert_predicts(logits.detach(), model, tmp_path / "pairs.csv", tokenizer=tokenizer, **named)


class OfArguments(torch.nn.Module):
    def __init__(self, inner):
        super().__init__()
        self.inner = inner

    def forward(self, input_ids, attention_mask):
        return self.inner(input_ids, attention_mask)


class OfBatch(OfArguments):
    def forward(self, batch):
        return self.inner(**batch)


class OfKeywords(OfArguments):
    def forward(self, **inputs):
        return self.inner(**inputs)


@pytest.mark.parametrize("wrapper", [OfArguments, OfBatch, OfKeywords])
def test_a_wrapper_gets_the_mask_of_the_real_padding(wrapper, tmp_path):
    model, tokenizer = FAMILIES["roberta"]()
    logits = lib.text_logits(model, tokenizer)
    assert_predicts(logits, wrapper(model), lib.text_file(tmp_path), tokenizer=tokenizer)
    ids = tokenizer(TEXTS, padding=True, return_tensors="pt").input_ids
    assert_predicts(logits, wrapper(model), ids)


def test_the_problem_type_names_the_task(tmp_path):
    tokenizer, texts = lib.bert_tokenizer(), lib.text_file(tmp_path)
    for problem, task in [("multi_label_classification", "multilabel"), ("regression",) * 2]:
        model = lib.bert(problem_type=problem)
        folder, logits = (
            lib.saved(tmp_path / task, model, tokenizer),
            lib.text_logits(model, tokenizer),
        )
        with pytest.raises(InputError, match=f"--task {task}"):
            prioritize(folder, texts)
        expected = logits if task == "regression" else logits.sigmoid() >= 0.5
        found = prioritize(folder, texts, task=task, refine=0).predicted
        np.testing.assert_allclose(found, expected, atol=1e-4)
    assert_predicts(logits, tmp_path / "multilabel", texts, outputs="sigmoid")


def test_another_models_tokenizer_is_refused(tmp_path):
    other = lib.bert_tokenizer([*map(str, range(20)), *WORDS])
    with pytest.raises(InputError, match=r"token id \d+, and the model knows 15 tokens"):
        prioritize(lib.bert(), lib.text_file(tmp_path), tokenizer=other)
