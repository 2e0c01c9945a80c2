"""One network in every format must behave as the module itself does."""

import inspect
import pickle

import cloudpickle
import numpy as np
import pytest
import torch
from safetensors.torch import save_file

from certpri_core.errors import InputError
from certpri_core.gamma.screen_and_refine import screen
from certpri_core.options.scoring_options import ScoringOptions
from tests.models import helpers as h

NETWORK = h.seeded(h.Cnn)
IMAGES = h.draws(11, 3, 8, 8)
CODE = f"import torch\nfrom torch import nn\n\n{inspect.getsource(h.Cnn)}"
SELF_CONTAINED = {
    "pt2": 2,
    "pt2 fixed": 1,
    "pt scripted": 2,
    "pt traced": 2,
    "onnx": 2,
    "onnx fixed": 3,
    "onnx legacy": 2,
}
OTHERS = ["module", "checkpoint", "safetensors", "pickled", "cloudpickle", "py"]


@pytest.fixture(scope="module", params=[*SELF_CONTAINED, *OTHERS])
def saved(request, tmp_path_factory):
    form, folder = request.param, tmp_path_factory.mktemp("model")
    if form in SELF_CONTAINED:
        return h.save_as(form, NETWORK, (IMAGES[: SELF_CONTAINED[form]].clone(),), folder), {}
    code, state = folder / "model.py", NETWORK.state_dict()
    code.write_text(CODE, encoding="utf-8")
    with_code = {"model_code": str(code), "trust_code": True}
    if form == "checkpoint":
        wrapped = {f"module._orig_mod.{key}": value for key, value in state.items()}
        torch.save({"epoch": 3, "best": np.float64(0.9), "state_dict": wrapped}, folder / "m.ckpt")
        return folder / "m.ckpt", with_code
    if form == "safetensors":
        save_file(state, folder / "m.safetensors")
        return folder / "m.safetensors", with_code
    if form == "pickled":
        torch.save(NETWORK, folder / "m.pth")
        return folder / "m.pth", {"trust_code": True}
    if form == "cloudpickle":
        (folder / "m.pkl").write_bytes(cloudpickle.dumps(NETWORK))
        return folder / "m.pkl", {"trust_code": True}
    if form == "py":
        torch.save(state, folder / "w.pt")
        trained = f"model = Cnn()\nmodel.load_state_dict(torch.load(r'{folder}/w.pt'))"
        code.write_text(f"{CODE}\n{trained}", encoding="utf-8")
        return code, {"trust_code": True}
    return NETWORK, {}


@pytest.fixture(scope="module")
def subject(saved):
    return h.bound(saved[0], IMAGES, **saved[1])


def test_predictions_and_gradients_are_the_modules(subject):
    classes, slopes = h.probability_slopes(NETWORK, IMAGES)
    scores = h.screened(subject)
    assert (subject.black_box, subject.n_outputs, subject.output_kind) == (False, 4, "logits")
    assert scores["predicted"].tolist() == classes
    assert np.exp(scores["log_lipschitz"]) == pytest.approx(slopes, rel=1e-4)


def test_speedups_apply_and_change_no_score(saved, subject):
    plain = h.bound(saved[0], IMAGES, no_speedups=True, **saved[1])
    assert h.noted(subject, "channels last") and not h.noted(plain, "Sped up")
    fast, slow = (h.refined(each, batches=3, samples=2)[1]["norms"] for each in (subject, plain))
    assert fast == pytest.approx(slow, rel=1e-4)
    assert subject.thread_safe  # so the speed-up was not given up on the way


@pytest.mark.parametrize("size", [1, 7])
def test_batch_size_does_not_matter(subject, size):
    usual, other = h.screened(subject), h.screened(subject, batch_size=size)
    assert other["log_gamma"] == pytest.approx(usual["log_gamma"], abs=1e-4)


def test_the_last_hidden_layer_is_what_the_output_layer_reads(subject):
    layers = list(subject.batch(h.everything(subject)).hidden().values())
    assert [len(layer) for layer in layers] == [len(IMAGES)] * 3
    torch.testing.assert_close(NETWORK.last(layers[-1]), NETWORK(IMAGES))


def test_weights_can_be_edited_and_come_back(subject):
    batch = subject.batch(h.everything(subject))
    before = batch.outputs(batch.origin)
    with subject.mutable_weights() as weights:
        for weight in weights:
            weight.zero_()
        torch.testing.assert_close(batch.outputs(batch.origin), NETWORK.last.bias.expand(11, 4))
    assert torch.equal(batch.outputs(batch.origin), before)


def test_a_recipe_gives_the_same_scores_elsewhere(subject):
    rebuilt = pickle.loads(pickle.dumps(subject.recipe())).open("cpu")
    scores = screen(rebuilt, h.everything(subject), ScoringOptions())
    assert scores.tobytes() == h.screened(subject).tobytes()


def test_it_works_as_a_black_box(saved, subject):
    opaque = h.bound(saved[0], IMAGES, black_box=True, **saved[1])
    ratios = np.exp(h.screened(opaque)["log_slope"] - h.screened(subject)["log_slope"])
    assert opaque.black_box and opaque.batch(h.everything(opaque)).hidden() == {}
    assert ratios.mean() == pytest.approx(1, abs=0.15)


def test_a_wrong_shape_is_named(saved):
    with pytest.raises(InputError, match="shape 3×4×32"):
        h.bound(saved[0], h.draws(6, 3, 4, 32), **saved[1])
