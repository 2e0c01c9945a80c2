import numpy as np
import pytest
import torch
from torch import nn

from certpri_core.datasets.dataset_loader import array_dataset
from certpri_core.datasets.shared_types import InputHint
from certpri_core.errors import InputError
from certpri_core.models.model_loader import load_model
from certpri_core.models.subject import bind
from certpri_core.options.model_options import ModelOptions
from tests.models import helpers as h

IDS = torch.randint(1, 30, (9, 5), generator=torch.Generator().manual_seed(0))
IDS[::2, 3:] = 0


class Recurrent(nn.Module):
    """Puts time first, and adds an embedding of positions that it looks up before the words."""

    def __init__(self, kind=nn.LSTM):
        super().__init__()
        self.words, self.places = nn.Embedding(30, 4), nn.Embedding(5, 4)
        self.reader, self.last = kind(4, 6, bidirectional=True), nn.Linear(12, 3)

    def forward(self, ids):
        places = self.places(torch.arange(5))[:, None]
        return self.rest(self.words(ids.t()) + places)

    def rest(self, embedded):
        return self.last(self.reader(embedded)[0].mean(dim=0))

    def from_embeddings(self, embedded):
        return self.rest((embedded + self.places.weight).transpose(0, 1))


@pytest.mark.parametrize(
    ("form", "kind"),
    [
        ("module", nn.LSTM),
        ("pt2", nn.GRU),
        ("pt2 fixed", nn.LSTM),
        ("pt scripted", nn.LSTM),
        ("pt traced", nn.LSTM),
        ("onnx fixed", nn.LSTM),
        ("onnx legacy", nn.GRU),
        ("onnx legacy", nn.RNN),
    ],
)
def test_texts_move_at_the_embeddings_in_every_format(form, kind, tmp_path):
    module = h.seeded(Recurrent, kind)
    source = module if form == "module" else h.save_as(form, module, (IDS[:2].clone(),), tmp_path)
    subject = h.bound(source, IDS)
    batch, embedded = subject.batch(h.everything(subject)), module.words(IDS).detach()
    classes, slopes = h.probability_slopes(module.from_embeddings, embedded)
    scores = h.screened(subject)
    assert torch.equal(batch.origin, embedded) and scores["predicted"].tolist() == classes
    assert np.exp(scores["log_lipschitz"]) == pytest.approx(slopes, rel=1e-4)
    moved, rows = embedded[[3, 3, 1]] + h.draws(3, 5, 4), torch.tensor([3, 3, 1])
    torch.testing.assert_close(batch.outputs(moved, rows), module.from_embeddings(moved))
    torch.testing.assert_close(module.last(list(batch.hidden().values())[-1]), module(IDS))


class Packed(nn.Module):
    def __init__(self, sort=False):
        super().__init__()
        self.words, self.reader = nn.Embedding(30, 4), nn.GRU(4, 6, batch_first=True)
        self.last, self.sort = nn.Linear(6, 3), sort

    def forward(self, ids, lengths):
        order = lengths.argsort(stable=True) if self.sort else torch.arange(len(ids))
        packed = nn.utils.rnn.pack_padded_sequence(
            self.words(ids[order]), lengths[order], True, False
        )
        return self.last(self.reader(packed)[1][0])[order.argsort()]


@pytest.mark.parametrize("sort", [False, True])
def test_lengths_are_supplied_and_a_sorted_batch_is_not_mixed_up(sort):
    module = h.seeded(Packed, sort)
    subject = h.bound(module, IDS)
    batch = subject.batch(h.everything(subject))
    expected = module(IDS, (IDS != 0).sum(dim=1))
    assert torch.equal(batch.origin, module.words(IDS))
    torch.testing.assert_close(batch.outputs(batch.origin), expected)
    torch.testing.assert_close(module.last(list(batch.hidden().values())[-1]), expected)


def test_a_bag_of_words_moves_at_its_pooled_embedding():
    module = nn.Sequential(nn.EmbeddingBag(30, 2), h.linear([[3.0, 4]]))
    assert np.exp(h.screened(h.bound(module, IDS))["log_slope"]) == pytest.approx(5)


def test_tokens_looked_up_as_one_long_list_keep_their_texts():
    words = h.seeded(nn.Embedding, 30, 2)
    module = h.Then(words, lambda rows: rows.view(-1, 5, 2).sum(dim=1), torch.flatten)
    subject = h.bound(module, IDS)
    assert torch.equal(subject.batch(h.everything(subject)).origin, words(IDS))
    assert np.exp(h.screened(subject)["log_slope"]) == pytest.approx(10**0.5)


def test_an_id_beyond_the_vocabulary_is_an_error():
    with pytest.raises(InputError, match="beyond its embedding table"):
        h.bound(h.seeded(Recurrent), IDS + 25)


def test_a_plain_function_is_only_ever_given_whole_ids():
    seen = set()

    def predict(ids):
        seen.update(ids.ravel().tolist())
        return np.stack([(ids % 2).sum(axis=1), (ids % 3).sum(axis=1)], axis=1) + 0.5

    texts = array_dataset(IDS.numpy(), hint=InputHint(tokens=True))
    scores = h.screened(bind(load_model(predict, ModelOptions()), texts, "classification"))
    assert seen == set(IDS.ravel().tolist()) and np.isfinite(scores["log_gamma"]).all()
