"""Convert between labels as people write them and class indices or regression values."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from itertools import islice

import numpy as np

from certpri_core.io.tables.formula_guard import unescape_formula
from certpri_core.io.tables.number_formats import is_missing, is_number, parse_number
from certpri_core.io.tables.row_source import EMPTY_LIST
from certpri_core.utils.phrases import listing, quoted

UNKNOWN = -1
_AMBIGUOUS = -2
NO_CLASS = EMPTY_LIST  # the empty set, as a cell
# These control characters stand for a label, since no real cell holds them.
NO_LABEL = "\x1e"
WRONG = "\x1d"  # an exported bug with an empty label: the empty set, or else an unknown class


class BadLabel(ValueError):
    """The label at `position` does not fit the model. The message continues "the label ..."."""

    def __init__(self, position: int, text: str, problem: str) -> None:
        super().__init__(f"{quoted(text)} {problem}")
        self.position, self.problem = position, problem


def are_sets(labels: np.ndarray) -> bool:
    return labels.dtype.kind in "iu" and labels.ndim == 2


def label_cells(
    labels: np.ndarray, class_names: Sequence[str] | None, columns: Sequence[str]
) -> tuple[list[str], list[list[str]]]:
    """Return the table's truth `columns` if they suit these labels, and each row's cells."""
    texts, several = label_texts(labels, class_names), labels.dtype.kind == "f"
    if len(columns) != (labels[0].size if several and len(labels) else 1):
        return [], [[text] for text in texts]
    return list(columns), [text.split("|") if several else [text] for text in texts]


def label_texts(labels: np.ndarray, class_names: Sequence[str] | None) -> list[str]:
    labels = np.asarray(labels)
    if are_sets(labels):
        members = (label_texts(np.flatnonzero(row), class_names) for row in labels)
        return ["|".join(names) or NO_CLASS for names in members]
    if labels.dtype.kind in "iu":
        return [class_names[at] if class_names else str(at) for at in labels.ravel().tolist()]
    return ["|".join(map(repr, np.atleast_1d(row).tolist())) for row in labels]


def split_label_set(cell: str, find: Callable[[str], int | None] = lambda name: None) -> list[str]:
    """Split a cell into its classes, at bars if it has any, since names may hold commas."""
    if find(cell) is not None:
        return [cell]
    text = unescape_formula(cell).strip()
    if listed := re.fullmatch(r"[\[({](.*)[\])}]", text):
        # NumPy prints a list of names with no commas, and wraps each item in its type.
        text = re.sub(r"np\.\w+\((.*?)\)", r"\1", listed[1])
        if strings := re.findall(r"'([^']*)'|\"([^\"]*)\"", text):
            return [first or second for first, second in strings]
    words = text.split()
    if all(re.fullmatch(r"\d+(\.0*)?", word) or find(word) is not None for word in words):
        return words
    if None not in map(find, tags := text.split("#")):  # as doccano joins them
        return tags
    parts = text.split("|") if "|" in text else re.split("[,;]", text)
    return [part for each in parts if (part := each.strip())]


def normalized_name(name: str) -> str:
    """Normalise a name's case, spacing, underscores, quotes and closing full stop."""
    text = unicodedata.normalize("NFKC", unescape_formula(name)).casefold().replace("’", "'")
    text = text.replace("¦", "|")  # as a bar is written within a list
    text = re.sub(r"""^b?(['"])(.+)\1$""", r"\2", text)
    return " ".join(text.replace("_", " ").split()).removesuffix(".") or text


def whole_number(text: str) -> int | None:
    value = parse_number(text, "point")
    return int(value) if value is not None and value.is_integer() else None


def commonest_spellings(counts: Mapping[str, int]) -> list[str]:
    """Return one spelling of each name, so that a stray capital moves no class in the order."""
    ranked = sorted(counts, key=lambda text: (counts[text], -len(text), text))
    return list({normalized_name(text): text for text in ranked}.values())


def sorted_class_names(counts: Mapping[str, int]) -> list[str] | None:
    """Return the classes that the labels name, in ImageFolder's and scikit-learn's order."""
    known = {x: n for x, n in counts.items() if not is_missing(x) or x.lower() == "none"}
    if all(is_number(unescape_formula(label).partition("|")[0]) for label in islice(known, 1000)):
        return None
    names = [unescape_formula(name) for name in commonest_spellings(known)]
    if all(name.endswith(".") for name in names):
        names = [name[:-1] for name in names]
    return [unicodedata.normalize("NFC", name) for name in sorted(names)]


def class_finder(class_names: Sequence[str] | None) -> Callable[[str], int | None]:
    exact = {name: at for at, name in enumerate(class_names or ())}
    loose: dict[str, int] = {}
    for name, at in exact.items():
        spellings = {name, name.removesuffix(f" ({at})"), name.replace("/", "_")}
        if synset := re.fullmatch(r"(n\d{8})\W+(.+)", name):
            spellings |= set(synset.groups())
        number = whole_number(name)  # fastText writes __label__ before a name
        spellings |= {f"__label__{name}"} if number is None else {str(number), f"{number}.0"}
        for key in set(map(normalized_name, spellings)):
            loose[key] = _AMBIGUOUS if key in loose else at

    def find(text: str) -> int | None:
        return exact.get(unescape_formula(text), exact.get(text, loose.get(normalized_name(text))))

    return find


def class_indices(
    texts: Sequence[str], n_classes: int, class_names: Sequence[str] | None
) -> np.ndarray:
    """Convert names or indices into indices. Classes named by numbers are matched by name first."""
    find = class_finder(class_names)
    found = {text: find(text) for text in dict.fromkeys(texts)}
    numbers = {text: whole_number(text) for text in found}
    given = {text: number for text, number in numbers.items() if number is not None}
    if any(found[text] is None and number != UNKNOWN for text, number in given.items()):
        found.update(dict.fromkeys(given))  # one column is not part names and part indices
    is_signed = n_classes == 2 and set(given.values()) == {-1, 1}
    for text, index in found.items():
        number, problem = numbers[text], None
        if index == _AMBIGUOUS:
            problem = "names several classes. Use the class's index"
        elif index is not None:
            continue
        elif is_signed and number == UNKNOWN:
            problem = "could be a class or 'unknown'. Use 0 and 1, or list -1 and 1 in --classes"
        elif is_missing(text) or (number is not None and UNKNOWN <= number < n_classes):
            found[text] = UNKNOWN if number is None else number
        else:
            problem = _why_no_class(text, n_classes, class_names)
        if problem:
            raise BadLabel(texts.index(text), text, problem)
    return np.array([found[text] for text in texts], dtype=np.int64)


def _why_no_class(text: str, n_classes: int, class_names: Sequence[str] | None) -> str:
    if whole_number(text) is not None:
        return (
            f"is not among the model's classes, 0 to {n_classes - 1}. Count from 0, or say how the "
            "labels are numbered (--label-numbers, or --classes in the model's order)"
        )
    if parse_number(text.partition("|")[0], "point") is not None:
        return "is not a class. If the model predicts numbers, set --task regression"
    if class_names:
        return f"is not among the classes {listing(class_names)}. Correct it, or the class list"
    return f"is a name, but the model's {n_classes} classes have none. List them (--classes)"
