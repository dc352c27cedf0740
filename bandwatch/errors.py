"""The one family of exceptions. Each message names the cause and the fix."""


class BandwatchError(Exception):
    """A fault that the user can mend. The command prints it without a traceback."""


class InputError(BandwatchError, ValueError):
    """An argument, a setting or a file's content is not usable."""


class SourceError(BandwatchError):
    """A radio or a recording cannot deliver samples."""


class LinkError(BandwatchError):
    """A broker or a socket cannot be used."""


class StorageError(BandwatchError):
    """The log, the outbox or a calibration cannot be read or written."""
