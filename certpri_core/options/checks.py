"""The settings that check a model before the long job."""

from dataclasses import dataclass

from certpri_core.options.fields import check_choices, setting


@dataclass(frozen=True)
class CheckOptions:
    expect: str | None = setting(
        None,
        "Your own predictions for some or all inputs. If CertPri's differ, it stops and says why.",
        file=True,
    )

    def __post_init__(self) -> None:
        check_choices(self)
