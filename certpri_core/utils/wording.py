"""What pages and reports call the thing under test: a model's predictions, or given labels."""

from typing import NamedTuple


class Wording(NamedTuple):
    says: str  # before a value, in a sentence
    caption: str  # before a value, under a picture
    column: str
    flagged: str  # over the number of inputs that have a class
    by_class: str
    question: str


OF_A_MODEL = Wording(
    "The model says",
    "Model",
    "Prediction",
    "Predicted",
    "predicted class",
    "How good is the model?",
)
OF_AN_AUDIT = Wording(
    "The given label is",
    "Given",
    "Given label",
    "Given",
    "given label",
    "How good are the given labels?",
)
