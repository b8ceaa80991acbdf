"""The errors that streamci raises. Each message names the cause and the remedy."""


class StreamciError(Exception):
    """Base of all streamci errors."""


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
    """A snapshot, checkpoint or chunk that is damaged."""


class NewerFormat(StateError):
    """Data written by a later version of streamci, which must be left as it is."""


class ServerError(StreamciError):
    """The server cannot be reached or refuses a command."""


class ServerUnavailable(ServerError):
    """A server error that may pass: no connection, a failover, a refused login, no memory left."""


class ForeignKey(ServerError):
    """A key of a stream holds another type of value than streamci keeps there."""


class NoDaemon(StreamciError):
    """No daemon is serving the stream."""


class StreamFailed(StreamciError):
    """The daemon has set the stream aside, with its input intact."""


class Timeout(StreamciError, TimeoutError):
    """The time allowed for a call ran out."""
