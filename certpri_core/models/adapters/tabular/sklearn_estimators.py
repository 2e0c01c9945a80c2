"""Adapts estimators in scikit-learn's style. The prediction is always that of their `predict`."""

import copy
import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from certpri_core.errors import InputError, warning
from certpri_core.models.adapters.tabular import decision_rule
from certpri_core.models.adapters.tabular.column_lineage import adapter_for, type_names, wrapped
from certpri_core.models.model import Model, OwnCall
from certpri_core.models.model_errors import as_input_error

METHODS = {"predict_proba": "probabilities", "decision_function": "logits", "predict": None}
LIBRARIES = {"xgboost": "XGBoost", "lightgbm": "LightGBM"}
# Their `predict` is the likeliest class of `predict_proba`, so only the library check asks it.
_TAKE_THE_LIKELIEST = {
    *("RandomForestClassifier", "ExtraTreesClassifier", "DecisionTreeClassifier"),
    *("GradientBoostingClassifier", "HistGradientBoostingClassifier", "LogisticRegression"),
    *("LGBMClassifier", "XGBClassifier"),
}


def is_estimator(source: Any) -> bool:
    looks_alike = all(hasattr(source, name) for name in ("predict", "predict_proba", "classes_"))
    return looks_alike or hasattr(source, "__sklearn_tags__")


def from_estimator(estimator: Any, method: str | None = None) -> Model:
    from sklearn.utils.validation import check_is_fitted

    if hasattr(estimator, "__sklearn_tags__"):
        with as_input_error("The estimator is not ready", "Fit it before saving it."):
            check_is_fitted(estimator)
    if getattr(_last_step(estimator), "decision_function_shape", None) == "ovo":
        estimator = copy.deepcopy(estimator)
        _last_step(estimator).decision_function_shape = "ovr"  # a score a class, not a pair
    last, name = _last_step(estimator), type(estimator).__name__
    is_asked, method = bool(method), _method(estimator, last, method)
    classes = getattr(estimator, "classes_", None)
    kind, predict = METHODS.get(method), getattr(estimator, method)
    if kind and getattr(last, "objective", None) == "binary:logitraw":
        kind = "logits"  # XGBoost hands them out through predict_proba
    if method == "predict" and not is_asked and getattr(last, "voting", None) == "hard":
        kind, predict = "probabilities", _votes(estimator, last)
    task, names = "regression", None
    notes: list[str] = []
    is_multilabel = classes is not None and _is_multilabel(last, classes)
    own_rule = not kind or _threshold(last)[0] is not None or _overrides(estimator, last)
    if classes is not None and not (kind or is_asked):
        kind, (predict, notes) = "logits", _stand_in_scores(estimator, classes, is_multilabel)
    own = None if classes is not None or is_asked or method == "predict" else estimator.predict
    if is_multilabel:
        task, kind = "multilabel", "sigmoid" if kind == "probabilities" else kind
        predict = _set_scores(estimator, predict, classes, kind) if kind else predict
    elif classes is not None:
        task, names = "classification", decision_rule.class_names(classes)
        if kind:
            scores, remarks = _class_scores(estimator, last, predict, kind)
            predict, notes = partial(scores, asks=True), [*notes, *remarks]
            is_plain = kind == "probabilities" and type(last).__name__ in _TAKE_THE_LIKELIEST
            if is_plain and not _overrides(estimator, last):
                predict, own = partial(scores, asks=False), predict
    library = LIBRARIES.get(type(estimator).__module__.partition(".")[0], "scikit-learn")
    adapted = partial(adapter_for(estimator).model, description=f"{library} {name}")
    own_call = OwnCall("its predict()", adapted(own).call) if own else None
    return adapted(
        predict,
        notes=notes,
        task=task,
        output_kind=kind,
        class_names=names,
        own_call=own_call,
        own_rule=own_rule,
    )


def _stand_in_scores(
    estimator: Any, classes: Any, is_multilabel: bool
) -> tuple[Callable[[Any], np.ndarray], list[str]]:
    """Return scores for a classifier that has only `predict`, to which they are then matched."""
    is_pipeline = "Pipeline" in type_names(estimator) and len(estimator) > 1
    members = getattr(estimator[-1] if is_pipeline else estimator, "estimators_", [None])
    if is_multilabel and all(hasattr(each, "decision_function") for each in members):

        def margins(rows: Any) -> np.ndarray:
            rows = estimator[:-1].transform(rows) if is_pipeline else rows
            return np.stack([each.decision_function(rows) for each in members], axis=1)

        return margins, []
    doubt = "The model gives answers but no scores, so its confidence says nothing."
    return lambda rows: np.zeros((np.shape(rows)[0], len(classes))), [warning(doubt)]


def _last_step(estimator: Any) -> Any:
    """Return the inner estimator whose `predict` makes the decision."""
    kinds = type_names(estimator)
    if "Pipeline" in kinds:
        return _last_step(estimator.steps[-1][1])
    inner = None if "BaseThresholdClassifier" in kinds else wrapped(estimator)
    return estimator if inner is None else _last_step(inner)


def _method(estimator: Any, last: Any, asked: str | None) -> str:
    stated = getattr(last, "response_method", None)
    if asked or stated in METHODS:
        return asked or str(stated)
    return next(name for name in METHODS if hasattr(estimator, name))


def _votes(estimator: Any, voting: Any) -> Callable[[Any], np.ndarray]:
    """Each class's share of the votes stands in for its probability."""
    weights = voting.weights or [1] * len(voting.estimators)
    kept = [w for w, (_, each) in zip(weights, voting.estimators, strict=True) if each != "drop"]
    ballots = np.eye(len(voting.classes_))
    return lambda rows: np.average(ballots[estimator.transform(rows)], axis=1, weights=kept)


def _is_multilabel(last: Any, classes: Any) -> bool:
    if isinstance(classes, list) and np.ndim(classes[0]):
        if any(not set(each.tolist()) <= {0, 1} for each in classes):
            raise InputError(
                f"The {type(last).__name__} predicts {len(classes)} targets, each with classes of "
                "its own. Rank one target at a time, with an estimator for that one."
            )
        return True
    with suppress(AttributeError):
        learner = json.loads(last.get_booster().save_config())["learner"]
        return int(learner["learner_model_param"].get("num_target", 1)) > 1
    binarizer = getattr(last, "_label_binarizer", None) or getattr(last, "label_binarizer_", None)
    return str(getattr(binarizer, "y_type_", "")).startswith("multilabel")


def _set_scores(
    estimator: Any, score: Callable[[Any], Any], classes: Any, kind: str
) -> Callable[[Any], np.ndarray]:
    def scores(rows: Any) -> np.ndarray:
        found = score(rows)
        if isinstance(found, list):  # a matrix for each class; it may have been always on or off
            found = np.stack([part @ own for part, own in zip(found, classes, strict=True)], axis=1)
        middle = 0.5 if kind == "sigmoid" else 0
        return decision_rule.match_sets(np.array(found, float), estimator.predict(rows), middle)

    return scores


def _class_scores(
    estimator: Any, last: Any, score: Callable[[Any], Any], kind: str
) -> tuple[Callable[..., np.ndarray], list[str]]:
    classes = np.asarray(estimator.classes_).tolist()
    if len(classes) < 2:
        raise InputError(f"The estimator was fitted on one class, {classes[0]!r}. Fit it again.")
    threshold, positive = _threshold(last)
    column = classes.index(positive) if positive in classes else 1

    def scores(rows: Any, *, asks: bool) -> np.ndarray:
        found = decision_rule.with_two_classes(score(rows))
        if threshold is not None:
            found = decision_rule.around_threshold(found, threshold, column, kind)
        if not asks:
            return found
        return decision_rule.match_classes(found, estimator.predict(rows), classes)

    if threshold is None:
        return scores, []
    return scores, [
        f"The model chooses {classes[column]!r} from a score of {threshold:.3g}. Confidence is "
        "measured from that threshold, where it is 0.5."
    ]


def _overrides(estimator: Any, last: Any) -> bool:
    """Return whether a user's class may have a decision rule of its own."""
    libraries = ("sklearn.", "xgboost.", "lightgbm.")
    return not all(type(each).__module__.startswith(libraries) for each in (estimator, last))


def _threshold(last: Any) -> tuple[float | None, Any]:
    """Return a tuned or fixed threshold, and its positive class if that is not the second."""
    if "BaseThresholdClassifier" not in type_names(last):
        return None, None
    threshold = getattr(last, "best_threshold_", None)
    positive = getattr(last, "pos_label", None)
    with suppress(AttributeError):
        positive = last._curve_scorer._get_pos_label()
    threshold = last.threshold if threshold is None else threshold
    return None if threshold == "auto" else float(threshold), positive
