"""The ranking methods by name, and what each needs. Importing this does not import torch."""

import difflib
import importlib
import math
from dataclasses import dataclass

import numpy as np

from certpri_core.errors import InputError
from certpri_core.gamma.score_records import ScoreStatus
from certpri_core.rankers.context import JobResources, RankContext
from certpri_core.tasks import Task


@dataclass(frozen=True)
class Ranker:
    module: str  # in this package; it has `score(context)`, and is imported on first use
    needs_probabilities: bool = False
    needs_one_class: bool = False
    needs_hidden_layers: bool = False
    needs_train: bool = False
    needs_train_truth: bool = False
    needs_moves: bool = False

    def suits(self, task: Task) -> bool:
        if self.needs_one_class:
            return task.one_class
        return task.has_classes or not self.needs_probabilities


RANKERS = {
    "certpri": Ranker("gamma"),
    "random": Ranker("shuffle"),
    "deepgini": Ranker("deepgini", needs_probabilities=True),
    "entropy": Ranker("entropy", needs_probabilities=True),
    "margin": Ranker("margin", needs_probabilities=True),
    "mcp": Ranker("mcp", needs_one_class=True),
    "lsa": Ranker("lsa", needs_hidden_layers=True, needs_train=True),
    "dsa": Ranker("dsa", needs_one_class=True, needs_hidden_layers=True, needs_train=True),
    "prima": Ranker("prima", needs_train=True, needs_train_truth=True, needs_moves=True),
    "consensus": Ranker("consensus"),
}
METHODS = tuple(RANKERS)
DEFAULT_BLEND_WEIGHT = 0.5


def check_method(method: str, resources: JobResources) -> None:
    """Refuse a method that is misspelt, or that needs something this job does not have."""
    name, _ = _parse(method)
    ranker = RANKERS[name]
    if not ranker.suits(resources.task):
        usable = ", ".join(key for key in RANKERS if RANKERS[key].suits(resources.task))
        raise InputError(
            f"{name} needs class probabilities{' that add up to 1' * ranker.needs_one_class}, and "
            f"a {resources.task.name} model has none. Use one of: {usable}."
        )
    if ranker.needs_hidden_layers and resources.black_box:
        raise InputError(
            f"{name} needs the model's hidden layers, and a black box shows none. "
            "Use certpri, or give the model in a form that can be opened."
        )
    if ranker.needs_moves and not resources.moves:
        raise InputError(
            f"{name} needs a model that it can run on changed inputs, and there is none here. "
            "Use consensus, or give the model itself."
        )
    if ranker.needs_train and not resources.has_train:
        labeled = "labeled " if ranker.needs_train_truth else ""
        raise InputError(f"{name} needs {labeled}training data. Give it with --train.")
    if ranker.needs_train_truth and not resources.has_train_truth:
        raise InputError(
            f"{name} needs labels for the training data, and --train has none. "
            "Give data with its ground truth: class folders, a label column or `y`."
        )


def usable_methods(resources: JobResources) -> tuple[list[str], list[str]]:
    """Return the methods that a job can use, and what each other one lacks."""
    usable, lacking = [], []
    for method in METHODS:
        try:
            check_method(method, resources)
            usable.append(method)
        except InputError as error:
            lacking.append(str(error))
    return usable, lacking


def uses_gamma(method: str) -> bool:
    """Tell whether refining γ_L can change this method's order."""
    name, weight = _parse(method)
    return name == "certpri" or bool(weight)


def uses_opinions(method: str) -> bool:
    return _parse(method)[0] == "consensus"


def rank_scores(method: str, context: RankContext) -> np.ndarray:
    """Return a float64 for each input, never NaN. Lower comes first; ties keep the input order."""
    check_method(method, context.means)
    name, weight = _parse(method)
    if name == "certpri":  # refining changes it, so it is never kept
        return _score(name, context)
    if name not in context.baselines:
        context.baselines[name] = _score(name, context)
    scores = context.baselines[name]
    if weight is None:
        return scores
    from certpri_core.rankers.blend import blend  # scipy.stats is slow to import

    return blend(_score("certpri", context), scores, weight)


def _score(name: str, context: RankContext) -> np.ndarray:
    records = context.scores
    is_bare = context.subject.task.has_classes and name != "consensus"
    answered = records["has_output"]
    is_bare = is_bare and np.isnan(records["confidence"][answered]).all()
    is_bare = is_bare and not records["log_odds"][answered].any()
    module = importlib.import_module(
        f"{__package__}.{RANKERS['random' if is_bare else name].module}"
    )
    scores = np.array(module.score(context), dtype=np.float64)
    if name != "random":
        # A model that gives NaN has failed on that input, whatever the method makes of it.
        scores[np.isnan(scores) | (context.scores["status"] == ScoreStatus.NON_FINITE)] = -np.inf
    return scores


def _parse(method: str) -> tuple[str, float | None]:
    """Return a ranker's name, with CertPri's weight if the method is a blend."""
    first, plus, rest = (part.strip() for part in method.lower().partition("+"))
    if not plus:
        return _known(first), None
    name, colon, weight_text = (part.strip() for part in rest.partition(":"))
    if first != "certpri" or name == "certpri" or "+" in name:
        raise InputError(
            f"The method {method!r} is not a blend of CertPri with one baseline. "
            "Write it like certpri+deepgini:0.7, where 0.7 is CertPri's weight."
        )
    try:
        weight = float(weight_text) if colon else DEFAULT_BLEND_WEIGHT
    except ValueError:
        weight = math.nan
    if not 0 <= weight <= 1:
        raise InputError(
            f"CertPri's weight in {method!r} is {weight_text!r}. "
            "Use a number from 0 to 1, such as 0.7."
        )
    return _known(name), weight


def _known(name: str) -> str:
    if name not in RANKERS:
        close = difflib.get_close_matches(name, RANKERS, n=1)
        guess = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(
            f"There is no method {name!r}.{guess} Use one of: {', '.join(METHODS)}; "
            "or a blend such as certpri+deepgini:0.7."
        )
    return name
