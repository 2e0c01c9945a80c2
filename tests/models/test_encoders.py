import json

import numpy as np
import pytest
import timm
import torch
import torchvision
import transformers
from torchvision import transforms

from certpri_core.datasets.dataset_loader import prepare_dataset
from certpri_core.datasets.shared_types import InputHint
from certpri_core.models.encoders import embed, open_encoder
from certpri_core.options.data_options import DataOptions
from certpri_core.options.model_options import ModelOptions
from tests.models import helpers as h
from tests.models.adapters import helpers as lib


def assert_embeds(expected, source, dataset):
    encoder = open_encoder(source, dataset, ModelOptions(device="cpu", no_speedups=True))
    found = embed(encoder, np.arange(len(dataset)))
    expected = expected.detach()
    np.testing.assert_allclose(found, expected, atol=1e-4 * float(expected.abs().max()))


@pytest.mark.parametrize(("head", "mode"), [("Model", "cls"), ("ForSequenceClassification", "")])
def test_texts_are_embedded_with_the_encoders_own_tokenizer(head, mode, tmp_path):
    model, tokenizer = lib.bert(head), lib.bert_tokenizer()
    folder = lib.saved(tmp_path / "m", model, tokenizer)
    if mode:
        (folder / "1_Pooling").mkdir()
        (folder / "1_Pooling/config.json").write_text(json.dumps({"pooling_mode_cls_token": True}))
    (tmp_path / "words.txt").write_text("<pad>\n<unk>\nbad\n")
    options = DataOptions(tokenizer=str(tmp_path / "words.txt"))
    dataset = prepare_dataset(lib.text_file(tmp_path), tmp_path / "prepared", options)
    states = [model.base_model(**tokenizer(t, return_tensors="pt"))[0][0] for t in lib.TEXTS]
    assert_embeds(torch.stack([s[0] if mode else s.mean(0) for s in states]), folder, dataset)


def test_images_are_embedded_with_the_encoders_own_steps(tmp_path):
    folder, pictures = lib.picture_folder(tmp_path)
    dataset = prepare_dataset(folder, tmp_path / "prepared", DataOptions(), InputHint((3, 8, 8)))

    model = h.seeded(timm.create_model, "test_vit")
    transform = timm.data.create_transform(**timm.data.resolve_model_data_config(model))
    features = model.forward_features(torch.stack(list(map(transform, pictures))))
    assert_embeds(model.forward_head(features, pre_logits=True), model, dataset)

    model = lib.built("ViTModel", **lib.SMALL, image_size=16, patch_size=8)
    processor = transformers.ViTImageProcessor(size={"height": 16, "width": 16})
    first = model(**processor(pictures, return_tensors="pt")).last_hidden_state[:, 0]
    assert_embeds(first, lib.saved(tmp_path / "vit", model, processor), dataset)

    model = h.seeded(torchvision.models.shufflenet_v2_x0_5)
    torch.save(model.state_dict(), tmp_path / "w.pth")
    model.fc = torch.nn.Identity()
    transform = transforms._presets.ImageClassification(crop_size=224)
    assert_embeds(model(torch.stack(list(map(transform, pictures)))), tmp_path / "w.pth", dataset)
