"""The errors whose message is meant for the user."""

import importlib
from types import ModuleType


class UnspeckError(Exception):
    """Something failed for a reason that the message names. Commands exit with status 1."""


class UsageError(UnspeckError, ValueError):
    """An argument, option or filter string is wrong. Commands exit with status 2."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UnspeckError(
            f'{module} is not installed; in the unspeck folder, run: pip install ".[{extra}]"'
        ) from error
