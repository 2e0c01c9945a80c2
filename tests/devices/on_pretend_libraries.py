"""Each library's adapter. A library's own code may wait for values, and CertPri's may not."""

import os

import numpy as np
import pandas as pd
import peft
import pytest
import timm
import torch
from lightgbm import LGBMClassifier
from sklearn.linear_model import LogisticRegression
from xgboost import XGBClassifier

from tests.devices.comparing import assert_as_on_the_cpu, opened_on
from tests.models import helpers as h
from tests.models.adapters import helpers as lib
from tests.models.adapters import test_image_models as pictures
from tests.models.adapters import test_lightning_checkpoints as lightning
from tests.models.adapters.huggingface import test_audio_models as recordings
from tests.models.adapters.huggingface import test_text_models as texts
from tests.models.adapters.huggingface.test_audio_models import clips  # noqa: F401
from tests.models.inspection import test_graph_calls as geometric
from tests.models.perturbation import test_multi_input_space as several

HF = {"waits": "transformers"}
TEXTS = lib.TEXTS[:4]


@pytest.mark.parametrize("family", ["bert", "gpt2 left"])
def test_hugging_face_texts(family, tmp_path):
    folder = lib.saved(tmp_path / "model", *texts.FAMILIES[family]())
    assert_as_on_the_cpu(folder, lib.text_file(tmp_path, TEXTS), tmp_path, **HF)


def test_a_peft_adapter(tmp_path):
    lora = peft.LoraConfig(task_type="SEQ_CLS", r=2, init_lora_weights=False)
    model = h.seeded(peft.get_peft_model, lib.bert(), lora)
    tokenizer = lib.saved(tmp_path / "tokenizer", lib.bert_tokenizer())
    assert_as_on_the_cpu(model, lib.text_file(tmp_path, TEXTS), tmp_path, tokenizer=tokenizer, **HF)


def test_hugging_face_images(tmp_path):
    folder = lib.saved(tmp_path / "model", pictures.VIT, pictures.VIT_PROCESSOR)
    assert_as_on_the_cpu(folder, lib.picture_folder(tmp_path)[0], tmp_path, **HF)


def test_hugging_face_recordings(clips, tmp_path):  # noqa: F811
    folder = lib.saved(tmp_path / "model", *recordings.wav2vec("layer"))
    assert_as_on_the_cpu(folder, clips, tmp_path, **HF)


def test_timm(tmp_path):
    sizes = {"depth": 1, "embed_dim": 8, "num_heads": 2, "patch_size": 80}
    model = h.seeded(timm.create_model, "test_vit", num_classes=3, **sizes)
    assert_as_on_the_cpu(model, lib.picture_folder(tmp_path)[0], tmp_path)


def test_lightning(tmp_path):
    _, options = lightning.checkpoint(tmp_path, lightning.NETWORK + lightning.FORWARD)
    assert_as_on_the_cpu(tmp_path / "last.ckpt", lightning.ROWS, tmp_path, **options)


def test_pytorch_geometric(tmp_path):
    graph = geometric.graph(tmp_path, edge_weight=geometric.WEIGHTS)
    assert_as_on_the_cpu(geometric.NETWORK, graph, tmp_path, waits="torch_geometric")


def test_keras(tmp_path):
    os.environ |= {"KERAS_BACKEND": "torch", "KERAS_TORCH_DEVICE": "cpu"}
    import keras

    layers = [keras.Input((4,)), keras.layers.Dense(5, "tanh"), keras.layers.Dense(3, "softmax")]
    keras.Sequential(layers).save(tmp_path / "model.keras")
    assert_as_on_the_cpu(tmp_path / "model.keras", h.draws(6, 4), tmp_path, trust_code=True)


def test_several_inputs_and_codes(tmp_path):
    data = several.saved(tmp_path, a=several.A, b=several.B, kind=several.CODES)
    assert_as_on_the_cpu(h.seeded(several.Optional), data, tmp_path)


def test_a_table_with_codes(tmp_path):
    class Mixed(several.Two):
        def forward(self, rows):
            return self.left(rows[:, :4]) + self.kinds(rows[:, 4].long())

    frame = pd.DataFrame(several.A.numpy(), columns=list("abcd")).assign(kind=several.CODES)
    frame.to_csv(tmp_path / "rows.csv", index=False)
    assert_as_on_the_cpu(h.seeded(Mixed), tmp_path / "rows.csv", tmp_path)


@pytest.mark.parametrize("kind", [LogisticRegression, XGBClassifier, LGBMClassifier])
def test_estimators_stay_on_the_cpu_without_a_word(kind, tmp_path):
    frame = pd.DataFrame(h.draws(60, 2).numpy(), columns=["a", "b"])
    model = kind(n_jobs=1) if kind is not LogisticRegression else kind()
    model.fit(frame, frame["a"] > frame["b"])
    here, there = (opened_on(device, model, frame, tmp_path) for device in ("cpu", "auto"))
    assert there.subject.device == torch.device("cpu") and there.notes == here.notes
    np.testing.assert_array_equal(h.screened(there.subject), h.screened(here.subject))
