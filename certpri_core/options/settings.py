"""All the settings of one ranking, to and from flat keywords."""

from collections.abc import Callable
from dataclasses import Field, asdict, dataclass, fields
from typing import Any

from certpri_core.options.data_options import DataOptions
from certpri_core.options.fields import Unset, as_list, check_names, spec_of, to_python
from certpri_core.options.model_options import CheckOptions, ModelOptions
from certpri_core.options.ranking_options import RankingOptions
from certpri_core.options.scoring_options import ScoringOptions

GROUPS: dict[str, Any] = {
    "scoring": ScoringOptions,
    "ranking": RankingOptions,
    "model": ModelOptions,
    "data": DataOptions,
    "checks": CheckOptions,
}
FIELDS: dict[str, Field[Any]] = {f.name: f for group in GROUPS.values() for f in fields(group)}
FILE_SETTINGS = tuple(name for name, field in FIELDS.items() if spec_of(field).file)


def map_files(keywords: dict[str, Any], change: Callable[[str, Any], Any]) -> dict[str, Any]:
    """Return the file settings that are set, with `change(name, source)` for each source."""
    return {
        name: [change(name, each) for each in as_list(keywords[name])]
        if spec_of(FIELDS[name]).many
        else change(name, keywords[name])
        for name in FILE_SETTINGS
        if keywords.get(name) is not None
    }


@dataclass(frozen=True)
class Settings:
    scoring: ScoringOptions
    ranking: RankingOptions
    model: ModelOptions
    data: DataOptions
    checks: CheckOptions

    @classmethod
    def from_keywords(cls, **keywords: Any) -> "Settings":
        check_names(keywords, FIELDS)
        groups = {}
        for key, group in GROUPS.items():
            names = [field.name for field in fields(group) if field.name in keywords]
            groups[key] = group(**{name: to_python(keywords[name]) for name in names})
        return cls(**groups)

    def keywords(self) -> dict[str, Any]:
        pairs = (pair for group in asdict(self).values() for pair in group.items())
        return {name: None if isinstance(value, Unset) else value for name, value in pairs}

    def files(self) -> list[str]:
        """Return the paths that the settings name."""
        keywords = self.keywords()
        return [path for name in FILE_SETTINGS for path in as_list(keywords[name])]
