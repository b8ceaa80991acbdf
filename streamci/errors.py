"""The errors that streamci raises. Each message names the cause and the remedy."""


class StreamciError(Exception):
    """The base class of all the errors that streamci raises. Catch it to catch any of them."""


class InputError(StreamciError, ValueError):
    """An option, a file or a call that cannot be used as given.

    The message names Python's keywords, and ``in_shell`` the command line's flags.
    """

    def __init__(self, message: str = "", in_shell: str | None = None) -> None:
        super().__init__(message)
        self.in_shell = in_shell or message


class UnknownStream(InputError):
    """The stream has not been created."""


class StateError(StreamciError):
    """A snapshot, or a stream's saved state or queued data, is damaged and cannot be read."""


class NewerFormat(StateError):
    """Data written by a later version of streamci, which must be left as it is."""


class ServerError(StreamciError):
    """The server cannot be reached or refuses a command."""


class ServerUnavailable(ServerError):
    """A server error that may go away: no connection, a failover, a refused login, no memory."""


class ForeignKey(ServerError):
    """Another program has stored something else under one of a stream's Redis keys."""


class NoDaemon(StreamciError):
    """No daemon is serving the stream. Start one with ``streamci serve``."""


class StreamFailed(StreamciError):
    """The daemon cannot work on the stream, and has set it aside with its input intact."""


class Timeout(StreamciError, TimeoutError):
    """The time allowed for a call ran out."""
