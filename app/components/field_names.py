"""Each setting's name and place in the form, and messages that say those in place of its flag."""

import re
from dataclasses import fields

from certpri_core.options.fields import flag_of, spec_of
from certpri_core.options.settings import FIELDS, GROUPS

ORDERS = {"learning": "Learn from the labels", "fixed": "Fixed order"}
TASK_FIELDS = ("task", "tolerance", "positive", "threshold")
SIDE_FILES = ("truth", "metadata", "train", "expect")
OPINION_FIELDS = ("second_opinion", "embeddings", "train_embeddings")
_AT_THE_TOP = (*TASK_FIELDS, "classes", "trust_code", "model_code", "order")
_LABELS = {
    "expect": "Expected predictions, to compare CertPri's with",
    "positive": "Positive class",
    "center": "Centre",
    "batches": "Batches (N_b)",
    "samples": "Samples in a batch (N_rsb)",
    "classes": "Class names",
    "truth": "Ground truth",
    "train": "Training data",
    "train_truth": "Training labels",
    "tolerance": "Tolerance (1 if not set)",
    "metadata": "Metadata: a table of ids and any columns, for slices",
    "columns": "Roles of a table's columns, one table a line",
    "std": "Standard deviation",
    "color": "Colour",
    "random_share": "Share of random picks (0 to 1)",
    "second_share": "Share with a second label (0 to 1)",
    "recheck": "Recheck the spot checks",
    "second_on_bugs": "Second label on every bug",
    # These are not drawn from their declarations. Each is how its field's label starts.
    "order": "Queue",
    "trust_code": "I trust this model",
    "model_code": "Model",
    "second_opinion": "Other models",
    "embeddings": "An encoder",
}


def _advanced_tabs() -> dict[str, list[str]]:
    tabs: dict[str, list[str]] = {group.capitalize(): [] for group in GROUPS}
    for group, declared in GROUPS.items():
        for field in fields(declared):
            if field.name not in (*_AT_THE_TOP, *SIDE_FILES, *OPINION_FIELDS, "scheduler"):
                forms = spec_of(field).forms
                title = forms[0] if len(forms) == 1 else group
                tabs.setdefault(title.capitalize(), []).append(field.name)
    return tabs


ADVANCED = _advanced_tabs()
_PLACES = {name: f"Advanced › {tab}" for tab, names in ADVANCED.items() for name in names}
_PLACES |= dict.fromkeys(SIDE_FILES, "More files")
_PLACES |= dict.fromkeys(OPINION_FIELDS[:2], "Second opinions")
_NAMES = {flag_of(name): name for name in (*_PLACES, *_AT_THE_TOP)}

_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")(?!\w)"""  # as messages hold users' names
_FLAG = r"(?<![^\s(])(?P<flag>--[a-z]+(?:-[a-z]+)*)(?![\w/-]|\.\w)"
_PYTHON_HINT = r"(?: \(\w+=[^)]*\))?"
_PARTS = re.compile(
    rf"{_QUOTED}|{_FLAG}(?: (?!--)(?P<word>{_QUOTED}|[^\s()]*[^\s().,;:]))?{_PYTHON_HINT}"
)
_VALUE = re.compile(r"none|all|auto|consensus|.*[\d=,/].*")


def label_of(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " ").capitalize())


def settings_named(message: str) -> set[str]:
    """Return the settings whose flags a message holds."""
    return {_NAMES[part["flag"]] for part in _PARTS.finditer(message) if part["flag"] in _NAMES}


def in_form_words(message: str, *, with_places: bool = False) -> str:
    """Name each flag's field instead, and `with_places` also say where New run has it."""

    def rewritten(part: re.Match[str]) -> str:
        if (name := _NAMES.get(part["flag"])) is None:
            return part[0]
        label, word = re.split(r"[,:]| \(", label_of(name))[0], part["word"]
        choices = ORDERS if name == "order" else spec_of(FIELDS[name]).choices
        place = _PLACES.get(name) if with_places else None
        where = f" under {place}" if place else ""
        if word is None:
            return f"“{label}”{where}"
        if not (word in choices or _VALUE.fullmatch(word)):  # the sentence goes on
            return f"“{label}”{where}{message[part.end('flag') : part.end()]}"
        value = ORDERS.get(word, word) if name == "order" else word.strip("'")
        following = _PARTS.match(message, part.end() + 1)
        if following and following["flag"] in _NAMES and message[part.end()] == " ":
            where = where * (_PLACES.get(_NAMES[following["flag"]]) != place) + " and"
        return f"“{label}: {value}”{where}"

    return _PARTS.sub(rewritten, message)
