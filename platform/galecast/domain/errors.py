"""Failures that are reported to the user as a message, without a traceback."""


class GalecastError(Exception):
    """A failure whose message names its cause."""


class InputError(GalecastError):
    """A file, option or request is wrong. The command line exits with 2."""


class ServiceError(GalecastError):
    """The database, the broker or the workers cannot be used."""


class RunError(GalecastError):
    """A run failed, was cancelled, or gave a version that may not serve."""
