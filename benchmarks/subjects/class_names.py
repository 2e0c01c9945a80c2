"""Real class lists, whose names are hard to type in ways that made-up ones are not."""

from timm.data import ImageNetInfo

# The labels of GoEmotions (Demszky and others, 2020).
EMOTIONS = (  # noqa: SIM905
    "admiration amusement anger annoyance approval caring confusion curiosity desire "
    "disappointment disapproval disgust embarrassment excitement fear gratitude grief joy love "
    "nervousness optimism pride realization relief remorse sadness surprise neutral"
).split()


def imagenet_names() -> list[str]:
    return [text.split(",")[0] for text in ImageNetInfo().label_descriptions()]
