"""The errors whose message is meant for the user."""

import importlib
import shlex
import sys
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
        raise UnspeckError(f"this needs the `{extra}` extra; install it with: {_install_command(extra)}") from error


def _install_command(extra: str) -> str:
    """It names this interpreter and the extra's own packages, so it works wherever unspeck came from."""
    from importlib import metadata

    try:
        installed = metadata.distribution("unspeck")
    except metadata.PackageNotFoundError:  # run straight from a checkout
        return shlex.join([sys.executable, "-m", "pip", "install", f".[{extra}]"])
    requirements = (line.replace('"', "'").partition(";") for line in installed.requires or ())
    packages = [package for package, _, marker in requirements if f"extra == '{extra}'" in marker]
    if (installed.read_text("INSTALLER") or "").strip() == "uv":  # its environments have no pip
        return shlex.join(["uv", "pip", "install", "--python", sys.executable, *packages])
    return shlex.join([sys.executable, "-m", "pip", "install", *packages])
