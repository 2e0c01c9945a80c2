"""Why an input was served, in words, for each reason that the queue stores."""

from typing import NamedTuple


class Reason(NamedTuple):
    title: str  # for a table's cell
    sentence: str


REASONS = {
    "rank": Reason("Next in rank", "It was next in the ranking."),
    "opinions": Reason(
        "Least supported",
        "Of the inputs left, it had the least support from the model and second opinions.",
    ),
    "trial": Reason(
        "Trial of another order", "It came first in another order, which the queue was trying out."
    ),
    "follow-up": Reason("Like a known bug", "It is like a bug that the model was sure of."),
    "learned": Reason(
        "Learned from labels", "The queue moved it up after learning from the labels."
    ),
    "hunt": Reason(
        "Hunted by its score",
        "It was next by the positive class's score, among the kind of mistake that is hunted.",
    ),
    "explore": Reason(
        "Unexplored group", "It stands for a group of inputs that nobody had looked at."
    ),
    "probe": Reason(
        "Probe of a group", "It is in a group that may be a slice, and its label helps to tell."
    ),
    "random": Reason("Random pick", "It was a uniformly random pick."),
    "check": Reason("Spot check", "It was a spot check, drawn at random to measure the accuracy."),
    "slice": Reason("Slice's sample", "It was drawn at random for the confirmation of a slice."),
    "chosen": Reason("Chosen", "A lead or a script chose it."),
    "imported": Reason("Imported", "Its label was imported."),
    "disagreement": Reason(
        "Versions disagree", "It was drawn at random from the inputs on which versions disagree."
    ),
    "carried": Reason("Carried over", "It came over from an earlier version's run."),
    "trained": Reason(
        "Carried over, trained on",
        "It came over from an earlier version's run, and this version was trained on it.",
    ),
    "uncounted": Reason(
        "Random pick", "It was drawn at random, but is no spot check, since an import was undone."
    ),
}
