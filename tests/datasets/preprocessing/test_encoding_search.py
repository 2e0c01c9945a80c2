import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from torch import nn

from certpri_core import InputError, prioritize
from certpri_core.errors import warnings_in
from tests.models import helpers as m
from tests.models.adapters.tabular import helpers as h

FRAME, Y = h.people()
NO_OSLO = (FRAME.city != "Oslo").to_numpy()
CODED = FRAME.assign(city=FRAME.city.astype("category").cat.codes)


def forest(table):
    return RandomForestClassifier(5, random_state=0).fit(table, Y)


@pytest.mark.parametrize("how", [{}, {"drop_first": True}, {"dummy_na": True, "prefix_sep": "="}])
def test_the_models_names_spell_out_its_dummies(how, tmp_path):
    table = FRAME.assign(ward=FRAME.age % 3, city=FRAME.city.mask(FRAME.age < 22))
    dummies = pd.get_dummies(table, columns=["ward", "city"], **how)
    model = forest(dummies)
    job = h.opened(model, h.saved(table[NO_OSLO], tmp_path), tmp_path)
    assert h.scores(job)["confidence"] == pytest.approx(
        model.predict_proba(dummies[NO_OSLO]).max(axis=1), abs=0.005
    )
    assert not warnings_in(job.notes)


def test_a_derived_feature_is_not_taken_for_a_dummy(tmp_path):
    model = forest(FRAME[["income"]].assign(age_squared=FRAME.age**2, city_size=1))
    with pytest.raises(InputError, match="lacks the column 'age_squared', 'city_size'"):
        h.opened(model, h.saved(FRAME, tmp_path), tmp_path)


@pytest.mark.parametrize("fitted_on", [CODED, CODED.to_numpy()], ids=["names", "no names"])
def test_codes_are_presumed_only_where_the_trees_allow(fitted_on, tmp_path):
    model, whole = forest(fitted_on), h.saved(FRAME, tmp_path)
    job = h.opened(model, whole, tmp_path)
    assert (h.scores(job)["predicted"] == model.predict(fitted_on)).all()
    assert h.warned(job, "--train")
    part = h.saved(FRAME[NO_OSLO], tmp_path)
    with pytest.raises(InputError, match="--train"):
        h.opened(model, part, tmp_path)
    found = h.predicted(model, part, tmp_path, train=str(whole))
    assert (found == model.predict(fitted_on[NO_OSLO])).all()


def test_one_hot_columns_in_another_place_are_noticed(tmp_path):
    values = pd.concat([FRAME.age, pd.get_dummies(FRAME.city), FRAME.income], axis=1).to_numpy(
        float
    )
    model, data = forest(values), h.saved(FRAME, tmp_path)
    with pytest.raises(InputError, match="--keep-column-order"):
        h.opened(model, data, tmp_path)
    assert (
        h.predicted(model, data, tmp_path, keep_column_order=True) == model.predict(values)
    ).all()


def test_two_encodings_of_one_width_are_asked_about(tmp_path):
    data = h.saved(FRAME[NO_OSLO], tmp_path)
    with pytest.raises(InputError, match=r"drop-first .* and ordinal"):
        h.opened(nn.Linear(3, 2), data, tmp_path)
    assert h.warned(h.opened(nn.Linear(3, 2), data, tmp_path, categories="ordinal"), "fitted on")


def table_of(names, labels=()):
    values = pd.DataFrame(m.draws(40, len(names.split())).numpy().round(2), columns=names.split())
    return values.assign(**dict.fromkeys(labels, np.arange(40) % 2))


@pytest.mark.parametrize(
    ("table", "task", "rivals"),
    [
        (
            table_of("age class fare lived", ["class", "lived"]),
            "classification",
            "'class' or 'lived'",
        ),
        (
            table_of("class age survived", ["class", "survived"]),
            "classification",
            "'class' or 'survived'",
        ),
        (table_of("x y depth"), "regression", "'y' or 'depth'"),
        (table_of("carat price cut depth"), "regression", "'price' or 'depth'"),
        (table_of("worth x y z"), "regression", "'worth' or 'z'"),
        (table_of("f1 heat f2 f3"), "regression", "'heat' or 'f3'"),
        (table_of("age ill weight", ["ill"]), "classification", "'ill' or 'weight'"),
    ],
)
def test_a_doubtful_target_is_asked_about(table, task, rivals, tmp_path):
    model, data = nn.Linear(table.shape[1] - 1, 1), h.saved(table, tmp_path)
    with pytest.raises(InputError, match=f"could be {rivals}"):
        h.opened(model, data, tmp_path, task=task)
    target = rivals.split("'")[1]
    job = h.opened(model, data, tmp_path, task=task, truth_column=target)
    assert job.truth.ravel() == pytest.approx(table[target].to_numpy())


@pytest.mark.parametrize(
    ("table", "task", "target", "warns"),
    [
        (table_of("cement flag water hardness", ["flag"]), "regression", "hardness", True),
        (table_of("rooms tax price"), "regression", "price", False),
        (table_of("class cap odor", ["class", "cap", "odor"]), "classification", "class", True),
        (table_of("a b class", ["class"]), "classification", "class", False),
    ],
)
def test_a_likely_target_is_taken(table, task, target, warns, tmp_path):
    job = h.opened(nn.Linear(table.shape[1] - 1, 1), h.saved(table, tmp_path), tmp_path, task=task)
    assert job.truth.ravel() == pytest.approx(table[target].to_numpy())
    assert h.warned(job, "ground truth") == warns


def test_a_feature_named_like_a_target_is_fed_if_the_model_names_it(tmp_path):
    table = table_of("age class label", ["class", "label"])
    y = (table.age > 0).astype(int)
    model = LogisticRegression().fit(table, y)
    job = h.opened(model, h.saved(table.assign(survived=y), tmp_path), tmp_path)
    assert (job.truth == y).all() and (h.scores(job)["predicted"] == model.predict(table)).all()


class Standardising(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.tensor([1.0, 2, 3]))
        self.head = nn.Linear(3, 1)

    def forward(self, x):
        return self.head(x - self.mean)


@pytest.mark.parametrize("form", ["module", "pt traced", "pt scripted"])
def test_a_module_is_asked_its_width_and_no_row_broadcasts(form, tmp_path):
    module, table = m.seeded(Standardising), table_of("a b c worth")
    rows = torch.tensor(table.to_numpy("f4"))
    model = module if form == "module" else m.save_as(form, module, (rows[:, :3],), tmp_path)
    found = h.predicted(model, h.saved(table, tmp_path), tmp_path, task="regression")
    assert found == pytest.approx(module(rows[:, :3]).detach().numpy(), abs=1e-5)
    for data in (rows, rows[:, :1], h.saved(table[["a", "b"]], tmp_path)):
        with pytest.raises(InputError, match=r"takes (inputs of shape )?3"):
            h.opened(model, data, tmp_path, task="regression")


def test_a_recurrent_model_still_gets_a_channel_axis(tmp_path):
    class Recurrent(nn.Module):
        def __init__(self):
            super().__init__()
            self.steps, self.head = nn.LSTM(1, 4, batch_first=True), nn.Linear(4, 1)

        def forward(self, x):
            return self.head(self.steps(x)[0])[:, -1]

    module, rows = m.seeded(Recurrent), m.draws(9, 6)
    expected = module(rows[..., None]).detach().numpy()
    assert h.predicted(module, rows, tmp_path, task="regression") == pytest.approx(
        expected, abs=1e-5
    )


class Embeds(nn.Module):
    def __init__(self):
        super().__init__()
        self.cities, self.head = nn.Embedding(3, 4), nn.Linear(6, 3)

    def forward(self, x):
        numbers = torch.stack([x[:, 0], x[:, 2]], dim=1) / 25 - 2
        return self.head(torch.cat([self.cities(x[:, 1].long()), numbers], dim=1))


class TakesTwo(Embeds):
    def forward(self, x_cont, x_cat):
        return self.head(torch.cat([self.cities(x_cat[:, 0]), x_cont / 25 - 2], dim=1))


@pytest.mark.parametrize("form", ["module", "pt scripted", "pt2", "onnx legacy"])
def test_embedded_codes_never_move(form, tmp_path):
    module, rows = m.seeded(Embeds), torch.tensor(CODED.to_numpy("f4"))[:40]
    model = module if form == "module" else m.save_as(form, module, (rows,), tmp_path)
    classes, slopes = m.probability_slopes(module, rows)
    ranking = prioritize(model, rows, radius=0.002)
    assert ranking.predicted.tolist() == classes
    assert ranking.lipschitz == pytest.approx(slopes, rel=0.05)
    assert prioritize(model, rows, black_box=True, refine=9).predicted.tolist() == classes
    assert prioritize(model, h.saved(CODED[:40], tmp_path)).predicted.tolist() == classes


@pytest.mark.parametrize(("table", "options"), [(FRAME, {}), (CODED, {"category_columns": "city"})])
def test_a_table_is_split_into_codes_and_numbers(table, options, tmp_path):
    module, rows = m.seeded(TakesTwo), torch.tensor(CODED.to_numpy("f4"))
    expected = module(rows[:, [0, 2]], rows[:, 1:2].long()).softmax(dim=1).amax(dim=1)
    job = h.opened(module, h.saved(table, tmp_path), tmp_path, **options)
    assert not job.subject.black_box
    assert h.scores(job)["confidence"] == pytest.approx(expected.detach().numpy(), abs=1e-5)
    with pytest.raises(InputError, match="--category-columns"):
        h.opened(module, h.saved(CODED, tmp_path), tmp_path)


def test_a_model_that_embeds_every_column_gets_codes(tmp_path):
    module = m.seeded(lambda: nn.Sequential(nn.Embedding(3, 2), nn.Flatten(), nn.Linear(4, 3)))
    table = FRAME[["city"]].assign(home=FRAME.city[::-1].to_numpy())
    codes = torch.tensor(np.stack([CODED.city, CODED.city[::-1]], axis=1)).long()
    job = h.opened(module, h.saved(table, tmp_path), tmp_path, form="table")
    expected = module(codes).softmax(dim=1).amax(dim=1).detach().numpy()
    assert h.scores(job)["confidence"] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("names", ["x y", "idx class"])
def test_a_frame_as_wide_as_the_model_is_all_inputs(names, tmp_path):
    module, table = m.seeded(nn.Linear, 2, 3), table_of(names)
    job = h.opened(module, table, tmp_path)
    expected = module(torch.tensor(table.to_numpy("f4"))).argmax(dim=1).numpy()
    assert (h.scores(job)["predicted"] == expected).all() and h.warned(job, "every column")


def test_a_quoted_category_keeps_its_quotes(tmp_path):
    table = pd.DataFrame({"grade": ["'1'", "'-1'", "'2'"] * 3, "size": np.arange(9) / 2})
    dataset = h.opened(nn.Linear(4, 2), h.saved(table, tmp_path), tmp_path).subject.dataset
    assert (dataset.read(np.arange(9)) == pd.get_dummies(table).to_numpy(float)).all()
