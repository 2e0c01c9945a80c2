"""`ImportSummary`, which accounts for every row of an imported file."""

from dataclasses import dataclass, field

from certpri_core.annotations.reader.readings import Reading
from certpri_core.errors import warning
from certpri_core.utils.phrases import counted

# Why a row was skipped. Each goes on from "rows that".
REPEATED = "repeat an earlier row"
STALE = "go back to an answer which their labeler has since corrected or undone"
OTHER_PREDICTION = "call another prediction wrong than this run's"
ALSO_LABELED = 'say only "wrong" where another row has the same labeler\'s label'


@dataclass(frozen=True)
class ImportSummary:
    """What an import did, or would do. Each row is added, replaced, unchanged or skipped.

    Attributes:
        id: The import's id, by which it can be undone, or None if nothing was stored.
        added: The number of labels from labelers who had no answer for that input.
        replaced: The number that took the place of their labeler's answer.
        unchanged: The number that were their labeler's answer already.
        skipped: The number of the other rows, by reason.
        overruled: How many of the added and replaced change no verdict, as a lead has decided it.
        notes: What else there is to know about how the file was read.
        preview: Whether this was only a preview.
        reading: The roles that the file's columns were given.
        batches: A sentence on each batch that the file belongs to.
    """

    id: str | None
    added: int
    replaced: int
    unchanged: int
    skipped: dict[str, int]
    overruled: int
    notes: list[str]
    preview: bool
    reading: Reading | None = None
    batches: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        """The number of labels that were stored, or would be."""
        return self.added + self.replaced

    def sentences(self, how_to_replace: str = "import with --replace") -> list[str]:
        """Return the summary in plain sentences. A page can name its own way to replace."""
        imported, skipped = (
            ("Would import", "Would skip") if self.preview else ("Imported", "Skipped")
        )
        lines = [
            f"{imported} {counted(self.count, 'label')}: {self.added:,} added and "
            f"{self.replaced:,} replaced, with {self.unchanged:,} already there."
        ]
        for reason, rows in self.skipped.items():
            advice = f" To store them, {how_to_replace}." if reason == STALE else ""
            lines.append(f"{skipped} rows that {reason}: {rows:,}.{advice}")
        if self.overruled:
            labels = counted(self.overruled, "label")
            lines.append(f"{labels} cannot change a verdict, because a lead has decided it.")
        return lines + self.batches

    def warnings(self, how_to_replace: str) -> list[str]:
        """Return the notes, with a warning for a script that would see only the count."""
        stale = [line for line in self.sentences(how_to_replace) if STALE in line]
        is_empty = not (self.count or self.unchanged or stale)
        return [*self.notes, *map(warning, [" ".join(self.sentences())] * is_empty + stale)]

    def __str__(self) -> str:
        return "\n".join([*self.sentences(), *self.notes])
