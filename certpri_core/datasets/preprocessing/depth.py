"""Cameras and scanners put 10, 12 or 14 bits into 16-bit files, and do not say so."""

from certpri_core.datasets.prepared.dataset import Settings
from certpri_core.errors import InputError, warning

_DEPTHS = (8, 10, 12, 14, 16)


def chosen_bits(used: int | None, settings: Settings) -> dict[str, int]:
    """The `bits` that stand for white in the model's input, and the `shown_bits` on screen.

    `used` is how many the brightest pixel takes, or None if there are no 16-bit images.
    """
    if used is None:
        return {}
    name, asked = settings.manifest.name, settings.options.bit_depth
    likely = next((depth for depth in _DEPTHS if depth >= used > 0), 16)
    if asked and asked < min(used, 16):
        raise InputError(f"bit_depth is {asked}, but {name} has pixels of {used} bits. Raise it.")
    if not asked and likely < 16 and not settings.like:
        settings.note(
            warning(
                f"The 16-bit images of {name} use only {likely} bits. Labelers see them "
                "brightened, but the model gets them divided by 65,535, and so dark. If it was "
                f"trained with {2**likely - 1:,} as white, set --bit-depth {likely}; if not, 16."
            )
        )
    return {"bits": asked or 16, "shown_bits": min(likely, asked or 16)}
