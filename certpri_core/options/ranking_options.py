"""The settings that say how inputs are ordered, and where the work is done."""

from dataclasses import dataclass

from certpri_core.errors import InputError
from certpri_core.options.fields import MODEL, check_values, setting


@dataclass(frozen=True)
class RankingOptions:
    method: str = setting(
        "certpri",
        "certpri, consensus, random, deepgini, entropy, margin, mcp, lsa, dsa, prima, or a blend "
        "such as certpri+deepgini:0.7, where 0.7 is CertPri's weight.",
    )
    refine: str = setting(
        "all",
        "How many of the first inputs are refined with sampled gradients: 'all', a number, or "
        "'auto', which is a tenth of them (300 to 10,000).",
        **MODEL,
    )
    scheduler: str | None = setting(None, "The address of a Dask scheduler to score on.")
    second_opinion: tuple[str, ...] = setting(
        (),
        "Another model for the same task, or a file of its predictions. The method consensus and "
        "the learning queue use it.",
        file=True,
        many=True,
    )
    embeddings: str | None = setting(
        None, "A second opinion from an encoder, or from an array with a row per input.", file=True
    )
    train_embeddings: str | None = setting(
        None, "Beside an array of embeddings, the same for the training inputs.", file=True
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "refine", str(self.refine).strip().lower())
        check_values(self)
        if self.refine not in ("all", "auto") and not self.refine.isdecimal():
            raise InputError(
                f"refine is {self.refine!r}. Use 'all', 'auto', or a whole number from 0."
            )

    def refine_count(self, inputs: int) -> int:
        if self.refine == "auto":
            return min(inputs, max(300, min(inputs // 10, 10_000)))
        return inputs if self.refine == "all" else min(int(self.refine), inputs)
