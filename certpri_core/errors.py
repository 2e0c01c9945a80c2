"""Errors whose message is meant for the user, and is shown without a traceback."""


class CertPriError(Exception):
    """The base of every error that CertPri raises on purpose."""


class InputError(CertPriError, ValueError):
    """A file, model or setting cannot be used. The message names it, the cause and the remedy."""


class NoSuchRun(InputError):
    """The run was deleted, or never existed."""

    def __init__(self, message: str = "This run has been deleted.") -> None:
        super().__init__(message)


class AccessError(CertPriError, PermissionError):
    """The signed-in person may not do this."""


class StorageError(CertPriError):
    """The database refused a read or a write. Nothing of the failed step was stored."""
