"""Names of folders and files that say "train", "val" or "test"."""

import re

_KINDS = {"train": "train", "training": "train", "test": "test", "testing": "test"}
_KINDS |= dict.fromkeys(("val", "valid", "validation", "dev", "eval"), "val")
_WORD = "|".join(_KINDS)
_CONTENT = r"images?|imgs?|set|data|files|audio|clips|wavs?|jpe?g|png|labels?|meta(?:data)?|v?\d+"
_NAME = re.compile(rf"(?:[^/]*[_ .-])?({_WORD})(?:[_ .-]?(?:{_CONTENT}))*")


def split_of(path: str) -> str | None:
    """The split that the nearest such name in `path` stands for, as `test_images` does."""
    for name in reversed(path.casefold().split("/")):
        if len(name) < 60 and (found := _NAME.fullmatch(name)):
            return _KINDS[found[1]]
    return None
