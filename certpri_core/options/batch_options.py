"""The choices for a batch of inputs that is labeled elsewhere."""

FORMATS = {"csv": ".csv", "xlsx": ".xlsx", "label-studio": ".json"}  # with their files' endings
DEFAULT_SIZE, MAX_SIZE = 500, 50_000
DEFAULT_LABELER = "vendor"
