"""Two texts that a model reads together, such as a premise and a hypothesis."""

from collections.abc import Iterable

from certpri_core.datasets.prepared.dataset import Request
from certpri_core.datasets.preprocessing.vocabularies import BETWEEN_PAIR
from certpri_core.io.tables.table_file import Table

_USUAL = (
    ("text", "text_pair"),
    ("text_a", "text_b"),
    ("text1", "text2"),
    ("sentence1", "sentence2"),
    ("premise", "hypothesis"),
    ("question1", "question2"),
    ("question", "sentence"),
    ("question", "passage"),
)


def pair_columns(table: Table, request: Request) -> list[int]:
    """Empty for single texts. Only a library's own model is told where the second starts."""
    asked = request.options.text_column
    if not request.hint.most_tokens:
        return []
    if asked and (request.like is None or table.find("text") is None):
        columns = table.named(asked, "--text-column")
        return columns if len(columns) == 2 else []
    found = ([at for name in pair if (at := table.find(name)) is not None] for pair in _USUAL)
    return [] if asked else next((columns for columns in found if len(columns) == 2), [])


def paired(firsts: Iterable[str], seconds: Iterable[str]) -> list[str]:
    return [BETWEEN_PAIR.join(pair) for pair in zip(firsts, seconds, strict=True)]
