"""Packages that only an extra installs."""

from importlib import import_module
from typing import Any

from streamci.errors import InputError


def optional_module(name: str, extra: str) -> Any:
    """Import a module that only an extra installs."""
    try:
        return import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise InputError(
            f"this needs {package}; install it, or streamci with the extra [{extra}]"
        ) from None
