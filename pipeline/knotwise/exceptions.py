"""The errors that knotwise raises on purpose. Each message names the cause and the fix."""


class KnotwiseError(Exception):
    """The base of every error below."""


class ConfigError(KnotwiseError):
    """A setting is unknown, out of range or at odds with another. The command exits with status 2."""


class InputError(KnotwiseError):
    """The data are missing, unreadable or ambiguous. The command exits with status 2."""


class RunError(KnotwiseError):
    """The run failed and published nothing, or its load into a database failed. The command exits with status 1."""
