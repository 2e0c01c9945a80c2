"""Recognises torchvision's classifiers from their weights, even with a replaced head."""

import difflib
import re
from typing import Any

import torch
import torchvision
from torch import nn

from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.models.adapters.python_objects import from_module
from certpri_core.models.adapters.state_dicts import State, load_state, plain_key, strip_prefix
from certpri_core.models.adapters.unsupported_models import DETECTOR, ENCODER, SEGMENTER
from certpri_core.models.model import Model

NAMES = torchvision.models.list_models(torchvision.models)
# A key that only some families have, and how their names start.
FAMILIES = {
    "layer4.0.downsample.0.weight": ("resnet", "resnext", "wide_resnet"),
    "features.denseblock1.denselayer1.conv1.weight": ("densenet",),
    "features.3.squeeze.weight": ("squeezenet",),
    "features.1.conv.0.0.weight": ("mobilenet_v2",),
    "features.1.block.0.0.weight": ("mobilenet_v3",),
    "features.1.0.block.0.0.weight": ("efficientnet",),
    "features.1.0.layer_scale": ("convnext",),
    "features.1.0.attn.qkv.weight": ("swin",),
    "stage2.0.branch1.0.weight": ("shufflenet",),
    "trunk_output.block1.block1-0.proj.0.weight": ("regnet",),
    "layers.8.0.layers.0.weight": ("mnasnet",),
    "encoder.pos_embedding": ("vit",),
    "blocks.0.layers.0.layers.MBconv.proj.1.weight": ("maxvit",),
    "inception3a.branch1.conv.weight": ("googlenet",),
    "Mixed_5b.branch1x1.conv.weight": ("inception",),
    "features.0.weight": ("alexnet", "vgg"),
}
HEADS = ("fc", "classifier", "heads", "head", "AuxLogits.fc", "aux1.fc2", "aux2.fc2")
NO_CLASSIFIERS = {
    r"roi_heads\.|(classification|regression)_head\.": DETECTOR,
    r"classifier\.0\.convs\.|aux_classifier\.|low_classifier\.": SEGMENTER,
}


def from_torchvision(
    state: State, name: str, stated: str | None, advice: str, *, encoder: bool
) -> Model:
    state = {_current_key(plain_key(key)): value for key, value in state.items()}
    for mark, purpose in NO_CLASSIFIERS.items():
        if not stated and any(re.search(mark, key) for key in state):
            raise InputError(f"{name} holds the weights of {purpose}")
    nearest = []
    for architecture in [_known(stated)] if stated else _candidates(state):
        outline = _build_on_meta(architecture, state)
        own = strip_prefix(state, next(iter(outline.state_dict())))
        notes = _adapt(outline, own)
        is_headless = not any(key.startswith(HEADS) for key in own)
        if encoder or is_headless:
            own = {key: value for key, value in own.items() if not key.startswith(HEADS)}
            _remove_head(outline)
        shapes = {key: value.to("meta") for key, value in own.items()}
        if problem := load_state(outline.to("meta"), shapes):
            wrong = outline.state_dict().keys() ^ own.keys()
            nearest.append((len(wrong), f"{architecture}: {problem}"))
            continue
        if is_headless and not encoder:
            raise InputError(f"{name} holds a {architecture} with no head, which is {ENCODER}")
        module = _build(architecture, state)
        _adapt(module, own)
        if encoder:
            _remove_head(module)
        load_state(module, own)
        return _described(module, architecture, notes)
    detail = f" The nearest is {min(nearest)[1]}." if nearest else ""
    raise InputError(
        f"{name} holds weights only, and they fit no torchvision architecture.{detail} {advice}"
    )


def _remove_head(module: nn.Module) -> None:
    for head in {*HEADS} & {*dict(module.named_modules())}:
        module.set_submodule(head, nn.Identity())


def _current_key(key: str) -> str:
    """Respell the first DenseNet files' `norm.1` as `norm1`."""
    return re.sub(r"(denselayer\d+\.(?:norm|conv))\.([12])", r"\1\2", key)


def _known(architecture: str) -> str:
    if architecture.lower() in NAMES:
        return architecture.lower()
    close = difflib.get_close_matches(architecture.lower(), NAMES, n=3)
    advice = f"Did you mean {' or '.join(close)}?" if close else "Leave it unset to recognise it."
    raise InputError(f"There is no architecture {architecture!r}. {advice}")


def _candidates(state: State) -> list[str]:
    for mark, starts in FAMILIES.items():
        if any(key == mark or key.endswith(f".{mark}") for key in state):
            family = [name for name in NAMES if name.startswith(starts)]
            return sorted(family, key=lambda name: _published(name).meta["num_params"])
    return []


def _published(architecture: str) -> Any:
    return next(iter(torchvision.models.get_model_weights(architecture)))


def _build(architecture: str, state: State) -> nn.Module:
    extras: dict[str, Any] = {}
    if architecture in ("googlenet", "inception_v3"):
        auxiliary = any("aux" in key.lower() for key in state)
        # The published weights, from which nearly all others are tuned, transform their input.
        extras = {"aux_logits": auxiliary, "init_weights": False, "transform_input": True}
    return torchvision.models.get_model(architecture, weights=None, **extras)


def _build_on_meta(architecture: str, state: State) -> nn.Module:
    """Build the architecture with shapes but no values, which is quick."""
    if architecture.startswith("regnet"):  # computes its widths with tensors
        return _build(architecture, state).to("meta")
    with torch.device("meta"):
        return _build(architecture, state)


def _adapt(module: nn.Module, state: State) -> list[str]:
    """Change the first convolution's channels and the head to those of the weights."""
    name, stem = next(item for item in module.named_modules() if isinstance(item[1], nn.Conv2d))
    weight = state.get(f"{name}.weight")
    if weight is not None and weight.shape[::2] == stem.weight.shape[::2]:
        stem.in_channels, stem.weight = weight.shape[1], nn.Parameter(torch.empty(weight.shape))
    parts = dict(module.named_modules())
    return [note for head in HEADS if head in parts for note in _adapt_head(module, head, state)]


def _adapt_head(module: nn.Module, name: str, state: State) -> list[str]:
    head = module.get_submodule(name)
    prefix = f"{name}."
    saved = {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}
    expected = {key for key in head.state_dict() if key.endswith("weight")}
    if expected == {key for key in saved if key.endswith("weight")}:
        for key in expected:
            _resize(head.get_submodule(key.removesuffix("weight").rstrip(".")), saved, key)
        return []
    if isinstance(head, nn.Sequential):  # is only its last layer replaced?
        last = list(dict(head.named_children()))[-1]
        if any(re.match(rf"{last}\.\w+\.weight", key) for key in saved):
            return _adapt_head(module, f"{name}.{last}", state)
    rebuilt = _rebuilt(saved)
    if rebuilt is None:
        return []
    module.set_submodule(name, rebuilt)
    if any(isinstance(layer, nn.ReLU) for layer in rebuilt.children()):
        return ["Weights do not record activations: ReLU is assumed inside the replaced head."]
    return []


def _resize(layer: nn.Module, saved: State, key: str) -> None:
    if isinstance(layer, nn.Linear | nn.Conv2d) and saved[key].ndim == layer.weight.ndim:
        bias = saved.get(key.removesuffix("weight") + "bias")
        # Only the number of outputs is free: the inputs tell the architectures apart.
        inputs = layer.weight.shape[1:] if key in ("weight", "0.weight") else saved[key].shape[1:]
        layer.weight = nn.Parameter(torch.empty(len(saved[key]), *inputs))
        if bias is not None:
            layer.bias = nn.Parameter(torch.empty(bias.shape))


def _rebuilt(saved: State) -> nn.Module | None:
    """Rebuild a head from its weights. A gap in the layers' numbers held one without weights."""
    if "weight" in saved:
        return _layer(saved, "")
    numbers = {int(found[1]) for key in saved if (found := re.fullmatch(r"(\d+)\.weight", key))}
    layers: list[nn.Module] = []
    activate = False
    for number in range(max(numbers, default=-1) + 1):
        if number in numbers:
            layers.append(_layer(saved, f"{number}."))
            activate |= isinstance(layers[-1], nn.Linear)
        else:
            layers.append(nn.ReLU() if activate else nn.Identity())
            activate = False
    return nn.Sequential(*layers) if layers else None


def _layer(saved: State, prefix: str) -> nn.Module:
    weight = saved[f"{prefix}weight"]
    if weight.ndim == 1:
        return nn.BatchNorm1d(len(weight))
    return nn.Linear(weight.shape[1], weight.shape[0], bias=f"{prefix}bias" in saved)


def _described(module: nn.Module, architecture: str, notes: list[str]) -> Model:
    model = from_module(module, f"torchvision {architecture}")
    channels = next(part for part in module.modules() if isinstance(part, nn.Conv2d)).in_channels
    side = _published(architecture).transforms.keywords["crop_size"]
    fixed = side if architecture.startswith(("vit", "maxvit", "inception")) else None
    preset = "inception" if architecture == "inception_v3" else "imagenet"
    model.hint = InputHint((channels, fixed, fixed), preset=preset if channels == 3 else None)
    model.notes += [f"The weights fit torchvision's {architecture}.", *notes]
    return model
