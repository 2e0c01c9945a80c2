"""What wrong labels would do to the estimates, which take every label as right."""

from certpri_core.utils.phrases import counted

ASSUMED = 0.02


def taken_as_right(inputs: int, *, of_class: bool) -> str:
    """A wrong label changes one verdict at most, which bounds its effect in either direction."""
    sentence = (
        f"The labels are taken as right: if {ASSUMED:.0%} of them were wrong, the accuracy would "
        f"be off by up to {100 * ASSUMED:g} points."
    )
    if not of_class or (count := round(ASSUMED * inputs)) < 1:
        return sentence
    return (
        f"{sentence} The false alarms and missed positives would be off by up to "
        f"{counted(count, 'input')}, which matters most where a class is rare."
    )
