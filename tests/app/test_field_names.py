import re

import pytest

from app.components.field_names import in_form_words, settings_named
from certpri_core.options.fields import flag_of
from certpri_core.options.settings import FIELDS


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Set --task regression.", "Set “Task: regression”."),
        ('Set --task multilabel (task="multilabel").', "Set “Task: multilabel”."),
        ("List them (--classes).", "List them (“Class names”)."),
        ("Give --train too.", "Give “Training data” under More files too."),
        ("Use (--order learning).", "Use (“Queue: Learn from the labels”)."),
        (
            "(--mean 0.5,0.4 --std 0.2)",
            "(“Mean: 0.5,0.4” and “Standard deviation: 0.2” under Advanced › Image)",
        ),
        (
            "Set --columns 'a b.csv:label=x' now.",
            "Set “Roles of a table's columns: a b.csv:label=x” under Advanced › Data now.",
        ),
        ("The model's rows need --sparse", "The model's rows need “Sparse” under Advanced › Table"),
    ],
)
def test_a_flag_becomes_its_field(message, shown):
    assert in_form_words(message, with_places=True) == shown
    assert in_form_words(shown) == shown


@pytest.mark.parametrize(
    "text",
    [
        "--task.csv is empty.",
        "my--task",
        "--task_2 is",
        "It has '--task', 'a --seed 1'.",
        "tar --x",
    ],
)
def test_users_text_stays_as_it_is(text):
    assert in_form_words(text) == text
    assert settings_named(text) == set()


def test_every_setting_that_the_form_has_is_named():
    flags = " or ".join(map(flag_of, FIELDS))
    assert re.findall(r"--\S+", in_form_words(flags)) == ["--scheduler", "--train-embeddings"]
