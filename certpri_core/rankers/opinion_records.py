"""Second opinions and their consensus as they are stored. Reading them needs no torch."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

OPINIONS_RESULT = "opinions"  # their name among a run's results

AUGMENTATION = "view"  # the same model on a test-time augmentation
MODEL = "model"  # another model, or a file of its predictions
ANSWERS = "answers"  # the same without any confidence
SIMILAR = "similar"  # a fit to what the model predicts for the other inputs
TRAINED = "trained"  # a fit to the training labels
FOREST = "forest"  # the same for a table, where it rivals the model
DIFFICULTY = "difficulty"  # the error to expect of a regression, with no answer of its own


@dataclass(frozen=True)
class Opinion:
    """What one model or fit says of the predictions. Each array has a row for each input."""

    name: str
    kind: str
    level: np.ndarray
    """The log-odds that the prediction stands, or a regression's distance. NaN for no answer."""
    dissent: np.ndarray  # True where the prediction would be a bug if this opinion were right
    answers: np.ndarray | None = None  # an array of labels; augmentations keep none
    source: str = ""  # the key of the file that it came from; empty for those that every job has
    error_rate: float | None = None  # of a fit to the training labels, on those left out of it

    @property
    def answered(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.level)))


@dataclass(frozen=True)
class WeightedOpinions:
    opinions: list[Opinion]
    shares: list[float]  # of each opinion in the consensus; the rest is the model's own
    consensus: np.ndarray  # lower is more suspect

    @property
    def augmentations(self) -> list[Opinion]:
        return [opinion for opinion in self.opinions if opinion.kind == AUGMENTATION]

    @property
    def others(self) -> list[tuple[Opinion, float]]:
        """Each opinion that is not an augmentation, with its share."""
        pairs = zip(self.opinions, self.shares, strict=True)
        return [(opinion, share) for opinion, share in pairs if opinion.kind != AUGMENTATION]

    def warnings(self) -> list[str]:
        return [
            f"Where {opinion.name} differs from the model, it shows no sign of knowing better, so "
            "it is left out of the consensus. If that is a surprise, check the order of its rows "
            "and classes, and its preprocessing."
            for opinion, share in self.others
            if opinion.kind in (MODEL, ANSWERS) and share == 0
        ]

    def arrays(self) -> dict[str, np.ndarray]:
        about = [[each.name, each.kind, each.source, each.error_rate] for each in self.opinions]
        arrays = {"about": np.array(json.dumps(about)), "shares": np.array(self.shares)}
        for at, each in enumerate(self.opinions):
            arrays |= {f"level-{at}": each.level, f"dissent-{at}": each.dissent}
            if each.answers is not None:
                arrays[f"answers-{at}"] = each.answers
        return arrays | {"consensus": self.consensus}

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "WeightedOpinions":
        """Read back what `arrays` returned."""
        opinions = []
        for at, (name, kind, *rest) in enumerate(json.loads(arrays["about"].item())):
            level, dissent = arrays[f"level-{at}"], arrays[f"dissent-{at}"]
            opinions.append(Opinion(name, kind, level, dissent, arrays.get(f"answers-{at}"), *rest))
        return cls(opinions, arrays["shares"].tolist(), arrays["consensus"])
