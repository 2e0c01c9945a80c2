"""Subjects on which no constant of the product was tuned. Do not tune any on them."""

import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from PIL import Image
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from torch import nn
from torchvision.transforms.functional import to_tensor

from assets.make_demo import export
from benchmarks.subjects import forms
from benchmarks.subjects.forms import Builder, Options, Random
from benchmarks.subjects.forms_models import TextCnn
from benchmarks.subjects.image_models import Images
from benchmarks.subjects.photos import imagenet_photos
from benchmarks.subjects.pretrained import outputs_of, resnet18

DRAWN_INPUTS = 300  # for the two published models, which cost the most to run
EMOTIONS, RANKED_COMMENTS = 28, 2000
SENTIMENT_MODEL = "distilbert/distilbert-base-uncased-finetuned-sst-2-english"
REVIEW_WORDS, REVIEW_TOKENS = 24, 36
CROP_SIDE, COCO_CLASSES = 64, 20
# The numbers of person, bicycle, car, boat, sheep, bottle, chair, dining table and TV in each set.
IN_COCO, IN_VOC = (0, 1, 2, 8, 18, 39, 56, 60, 62), (0, 5, 3, 2, 17, 16, 14, 18, 9)


def resnet18_imagenet(folder: Path, random: Random, data: Path) -> Options:
    """A published model. The seed draws the photos."""
    photos = imagenet_photos(data)
    photos[random.permutation(len(photos))[:DRAWN_INPUTS]].save(folder / "test.npz")
    export(resnet18(), photos.x[:2], str(folder / "model.pt2"))
    return {}


def objects_coco(folder: Path, random: Random, data: Path) -> Options:
    """Objects of COCO's commonest classes, cut out of 128 photos. Half the photos train."""
    crops, photo_of = _coco_crops(data)
    in_training = (random.permutation(photo_of.max() + 1) % 2 == 0)[photo_of]
    counts = np.bincount(crops.y[in_training])
    classes = np.argsort(-counts, kind="stable")[:COCO_CLASSES].tolist()
    seen, ranked = (_of_classes(crops[rows], classes) for rows in (in_training, ~in_training))
    return _object_classifier(folder, seen, ranked)


def objects_voc(folder: Path, random: Random, data: Path) -> Options:
    """Trained on the objects in four fifths of the COCO photos, and tested on PASCAL VOC's."""
    crops, photo_of = _coco_crops(data)
    in_training = (random.permutation(photo_of.max() + 1) % 5 > 0)[photo_of]
    voc, _ = _crops(data / "detection" / "voc-100.zip", "gts/yolo_format/obj_train_data")
    seen, ranked = _of_classes(crops[in_training], IN_COCO), _of_classes(voc, IN_VOC)
    return _object_classifier(folder, seen, ranked)


def emotions(folder: Path, random: Random, data: Path) -> Options:
    """The comments of GoEmotions that have one label."""
    for split, count in [("train", None), ("test", RANKED_COMMENTS)]:
        source = data / "multilabel" / f"goemotions-{split}.tsv"
        table = pd.read_csv(source, sep="\t", dtype=str, quoting=3)
        table = table[~table.labels.str.contains(",")].sample(frac=1, random_state=random)[:count]
        words = table.text.str.lower().str.findall(r"\w+|[^\w\s]").str.join(" ")
        table = pd.DataFrame({"text": words, "label": table.labels})
        table.to_csv(folder / f"{split}.csv", index_label="id")
    architecture = partial(TextCnn, classes=EMOTIONS)
    return forms.text_classifier(folder, architecture, 10, classes=EMOTIONS, max_tokens=32)


def cancer(folder: Path, random: Random, data: Path) -> Options:
    table = load_breast_cancer(as_frame=True).frame
    forms.split_table([list(table.columns), *table.to_numpy(object).tolist()], 0.25, folder, random)
    return forms.table_classifier(folder, epochs=30)


def distilbert_reviews(folder: Path, random: Random, data: Path) -> Options:
    """A published model for single sentences, on the ends of reviews. The seed draws those."""
    from huggingface_hub import snapshot_download  # an extra

    files = ["config.json", "model.safetensors", "tokenizer_config.json", "vocab.txt"]
    (folder / "model.hf").symlink_to(snapshot_download(SENTIMENT_MODEL, allow_patterns=files))
    table = pd.read_csv(data / "text" / "movie-reviews.csv")
    table = table.sample(DRAWN_INPUTS, random_state=random)
    table["text"] = table.text.str.split().str[-REVIEW_WORDS:].str.join(" ")
    table["label"] = table.label.map({"neg": "NEGATIVE", "pos": "POSITIVE"})
    table.to_csv(folder / "test.csv", index=False)
    return {"max_tokens": REVIEW_TOKENS}


CLEAN: dict[str, Builder] = {
    "resnet18-imagenet": resnet18_imagenet,
    "objects-coco": objects_coco,
    "emotions": emotions,
    "cancer": cancer,
}
SHIFTED: dict[str, Builder] = {
    "distilbert-reviews": distilbert_reviews,
    "objects-voc": objects_voc,
    "speakers": partial(forms.digits, new_speakers=True),
    "adult-older": partial(forms.adult, split_age=35),
}
HELD_OUT = CLEAN | SHIFTED


def with_new_head(encoder: nn.Module, images: Images) -> nn.Module:
    """Return the frozen encoder under a logistic regression that is fitted to these images."""
    fit = LogisticRegression(max_iter=1000).fit(outputs_of(encoder, images.x), images.y)
    head = nn.Linear(*fit.coef_.T.shape)
    head.load_state_dict({"weight": torch.tensor(fit.coef_), "bias": torch.tensor(fit.intercept_)})
    return nn.Sequential(encoder, head)


def _object_classifier(folder: Path, seen: Images, ranked: Images) -> Options:
    seen.save(folder / "train.npz")
    ranked.save(folder / "test.npz")
    export(with_new_head(resnet18(features=True), seen), seen.x[:2], str(folder / "model.pt2"))
    return {"train": "train.npz"}


def _coco_crops(data: Path) -> tuple[Images, np.ndarray]:
    return _crops(data / "detection" / "coco-128.zip", "labels/val2017")


def _crops(archive: Path, boxes_folder: str) -> tuple[Images, np.ndarray]:
    """Cut out every box of a set in YOLO's layout. Also return the number of each one's photo."""
    found = []
    with zipfile.ZipFile(archive) as files:
        for number, name in enumerate(sorted(n for n in files.namelist() if n.endswith(".jpg"))):
            photo = Image.open(files.open(name)).convert("RGB")
            for line in files.read(f"{boxes_folder}/{Path(name).stem}.txt").splitlines():
                label, x, y, width, height = map(float, line.split())
                box = np.array([x - width / 2, y - height / 2, x + width / 2, y + height / 2])
                crop = photo.resize(
                    (CROP_SIDE, CROP_SIDE), box=(*box.clip(0, 1) * (photo.size * 2),)
                )
                found.append((to_tensor(crop), int(label), number))
    crops, labels, photos = zip(*found, strict=True)
    return Images(torch.stack(crops), torch.tensor(labels)), np.array(photos)


def _of_classes(images: Images, classes: Sequence[int]) -> Images:
    """Keep the images of these classes, and number the classes from 0 in this order."""
    rows, labels = torch.where(images.y[:, None] == torch.tensor(classes))
    return Images(images.x[rows], labels)
