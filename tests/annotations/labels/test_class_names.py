import pytest
from sklearn.preprocessing import LabelEncoder

from certpri_core.errors import InputError
from tests.annotations.conftest import label_table
from tests.datasets.helpers import truth_of


@pytest.mark.parametrize("labels", [["'-1'", "'1'"], ["'b'", "'+a'", "'-a'"], ["b'y'", "b'n'"]])
def test_quoted_labels_sort_as_in_scikit_learn(load, labels):
    expected, truth = (
        LabelEncoder().fit(labels),
        truth_of(load("t.csv", label_table(labels)), len(labels)),
    )
    assert truth.class_names == expected.classes_.tolist()
    assert truth.labels.tolist() == expected.transform(labels).tolist()


def test_quoted_labels_find_the_models_plain_names(load):
    assert truth_of(
        load("t.csv", label_table(["'-1'", "'1'"])), 2, names=["1", "-1"]
    ).labels.tolist() == [1, 0]


def test_a_class_list_may_not_reorder_the_models_own_names(load, write):
    with pytest.raises(
        InputError, match="calls class 0 'cat', but the model itself calls it 'dog'"
    ):
        truth_of(
            load("t.csv", label_table([0])), 2, names=["dog", "cat"], classes=write("c", "cat\ndog")
        )
