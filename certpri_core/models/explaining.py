"""PyTorch's and ONNX Runtime's complaints about an input, in a user's terms."""

import re

# A pattern, and what to say with its groups.
_COMPLAINTS = {
    r"mat1 and mat2 shapes cannot be multiplied \(\d+x(\d+) and (\d+)x|"
    r"size mismatch, got.*?mat \(\d+x(\d+)\), vec \((\d+)\)": (
        "a layer that takes {1} values was given {0}"
    ),
    r"same reduction dim, but got \[.*?(\d+)\] X \[(\d+),": (
        "a layer that takes {1} values was given {0}"
    ),
    r"to have (\d+) channels, but got (\d+) channels": (
        "a convolution that takes {0} channel(s) was given {1}"
    ),
    r"or (\d)D \(batched\) input to conv\w+, but got input of size: \[(.*?)\]": (
        "a convolution that takes batches with {0} axes was given one of {1}"
    ),
    r"must be equal to input_size. Expected (\d+), got (\d+)": (
        "a recurrent layer that takes {0} values a step was given {1}"
    ),
    r"running_mean should contain (\d+) elements not (\d+)": (
        "a normalisation of {1} values or channels was given {0}"
    ),
    r"normalized_shape=\[(.*?)\], expected input.*of size ?\[(.*?)\]": (
        "a normalisation of {0} values was given a batch of {1}"
    ),
    r"size of tensor a \((\d+)\) must match the size of tensor b \((\d+)\)|"
    r"expanded size of the tensor \((\d+)\) must match the existing size \((\d+)\)": (
        "it had to match an axis of length {0} with one of {1}, so it takes another size"
    ),
    r"shape '\[(.*?)\]' is invalid for input of size (\d+)": (
        "it cannot arrange a batch's {1} values as {0}, so it takes another size"
    ),
    r"Kernel size can't be greater than actual input size|Output size is too small": (
        "they shrink to nothing inside the model, so it takes larger ones"
    ),
    r"[Ee]xpected (?:input to be )?(\d)D.*?\(?got (\d)D": (
        "a layer that takes batches with {0} axes was given one with {1}"
    ),
    r"not enough values to unpack|Dimension out of range|too many indices for tensor": (
        "it looks for an axis that they lack"
    ),
    r"index out of range in self|indices element out of data bounds": (
        "an id or a position lies beyond its embedding table, so the vocabulary, the categories "
        "or the length differ from those in training"
    ),
    r"'indices' to have one of the following scalar types": (
        "it takes whole-number ids, and was given fractions"
    ),
    r"mat1 and mat2 must have the same dtype, but got (\w+) and (\w+)": (
        "a layer that takes {1} numbers was given {0} ones"
    ),
    r"invalid dimensions for input.*?index: (\d+) Got: (\d+) Expected: (\d+)": (
        "axis {0} of a batch has length {1}, where it takes {2}"
    ),
    r"Invalid rank for input.*?Got: (\d+) Expected: (\d+)": (
        "it takes batches with {1} axes, and was given one with {0}"
    ),
    r'Module \[(\w+)\] is missing the required "forward"': (
        "{0} has no forward(), so nothing says how it predicts"
    ),
}


def explained(complaint: str) -> str | None:
    for pattern, sentence in _COMPLAINTS.items():
        if found := re.search(pattern, complaint):
            sizes = [
                group.replace(", ", "×").replace("-1", "any") for group in found.groups() if group
            ]
            return sentence.format(*sizes)
    return None
