"""Failures that the user can act on. The command line prints them without a traceback."""


class PmhError(Exception):
    """The command failed. The message names the cause and, where there is one, the next step."""

    exit_code = 1


class UsageError(PmhError):
    """An option, a setting or a combination of them makes no sense."""

    exit_code = 2


class UnreadError(PmhError):
    """A check has found no match, but has not read everything."""

    exit_code = 4


class BusyError(PmhError):
    """Another run holds the work folder."""

    exit_code = 75


class Unavailable(PmhError):
    """A server does not answer, or will not list what it holds."""


class NewerFormatError(PmhError):
    """A stored file comes from a later release."""


class DamagedError(PmhError):
    """A stored file is not as it was written."""


class Unreadable(Exception):
    """An image gives no picture, which costs only that image.

    `transient`: the same bytes may well be read another time.
    """

    def __init__(self, reason: str, transient: bool = False, path: str = "") -> None:
        super().__init__(reason)
        self.transient, self.path = transient, path
