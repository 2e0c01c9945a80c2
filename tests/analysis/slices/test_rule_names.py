import numpy as np
import pytest

from certpri_core.analysis.slices.attributes.attribute_table import (
    Attribute,
    AttributeTable,
    Source,
)
from certpri_core.analysis.slices.attributes.input_properties import measure
from certpri_core.analysis.slices.rule_names import name_of
from certpri_core.analysis.slices.rules import Condition
from certpri_core.datasets.dataset_loader import array_dataset
from certpri_core.datasets.shared_types import InputHint
from certpri_core.options.data_options import DataOptions

TENTHS, EDGES = np.arange(100) // 10, list(range(0, 100, 10))
CLASSES = Attribute(Source.PREDICTION, "prediction", levels=list("ABCDEFGHIJ"))


def table(*columns, members=0):
    """Input i has the code i // 10 in each column, and the first `members` form a cluster."""
    attributes = [*columns, Attribute(Source.CLUSTER, "17")]
    starts = np.arange(101).clip(max=members)
    return AttributeTable(attributes, [TENTHS] * len(columns), np.zeros(members, int), starts)


def number(name, unit="%", source=Source.PROPERTY):
    return Attribute(source, name, edges=EDGES, unit=unit)


@pytest.mark.parametrize(
    ("attribute", "low", "high", "name"),
    [
        (number("brightness"), 0, 1, "darker (brightness under 20%)"),
        (number("brightness"), 0, 8, "darker (brightness under 90%)"),
        (number("brightness"), 7, 8, "brighter (brightness from 70% to under 90%)"),
        (number("brightness"), 4, 5, "medium brightness (from 40% to under 60%)"),
        (number("detail at the top"), 8, 9, "more detailed at the top (detail 80% or more)"),
        (number("length", " words"), 0, 0, "shorter (length under 10 words)"),
        (number("length", "", Source.COLUMN), 0, 0, "length is under 10"),
    ],
)
def test_a_property_is_named_in_plain_words_before_its_figure(attribute, low, high, name):
    assert name_of((Condition(0, low, high),), table(attribute)) == name


def test_every_property_of_images_has_plain_words():
    dataset = array_dataset(np.zeros((2, 8, 8, 3), np.uint8), DataOptions(), InputHint())
    for name, unit in measure(dataset, np.arange(2)).numbers:
        assert name_of((Condition(0, 0, 0),), table(number(name, unit))).endswith(")")


@pytest.mark.parametrize(
    ("prediction", "members", "name"),
    [
        (CLASSES, 12, "mostly predicted as A"),
        (CLASSES, 22, "mostly predicted as A or B"),
        (CLASSES, 80, "with mixed predictions"),
        (number("prediction", "", Source.PREDICTION), 21, "mostly predicted to be under 20"),
    ],
)
def test_look_alikes_are_named_by_their_predictions(prediction, members, name):
    attributes = table(prediction, members=members)
    assert name_of((Condition(1, 0, 0),), attributes) == f"look-alikes {name}"


def test_a_hint_adds_only_what_the_name_lacks():
    attributes = table(CLASSES, number("brightness"), members=12)
    hints = {2: (Condition(0, 0, 0), Condition(1, 0, 1))}
    name = name_of((Condition(2, 0, 0),), attributes, hints)
    assert name == "look-alikes mostly predicted as A (typically darker)"
