"""Where the embedded server keeps its files, and how commands find it."""

import os
from pathlib import Path
from urllib.parse import quote

from streamci.errors import ServerUnavailable

ADDRESS_FILE = "address"


def home_folder() -> Path:
    """Return STREAMCI_HOME, or else the user's data folder."""
    if given := os.environ.get("STREAMCI_HOME"):
        return Path(given).expanduser().absolute()
    from platformdirs import user_data_path

    return user_data_path("streamci", appauthor=False)


def socket_url(path: Path) -> str:
    return f"unix://{quote(str(path))}"


def embedded_url(home: Path) -> str:
    """Return the URL that ``streamci serve`` has left in ``home``."""
    try:
        return (home / ADDRESS_FILE).read_text().strip()
    except OSError:
        raise ServerUnavailable(
            f"no server is running in {home}; start `streamci serve`, or give one's URL"
        ) from None
