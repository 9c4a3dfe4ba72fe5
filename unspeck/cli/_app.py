"""Registers the commands, and turns errors into one line and an exit status."""

import importlib
import sys
from typing import Annotated, NoReturn

import typer

import unspeck
from unspeck._errors import UnspeckError, UsageError
from unspeck.cli._console import say

# Each has a module `_NAME` with a function NAME.
COMMANDS: list[str] = [
    # Files
    "clean",
    "batch",
    # Live
    "demo",
    "serve",
    "watch",
    "send",
    "worker",
    "profile",
    "keygen",
    # Tools
    "filters",
    "compare",
    "noise",
    "defects",
]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"unspeck {unspeck.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Remove impulse damage from live cameras and video files."""


def build_app() -> typer.Typer:
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in COMMANDS:
        app.command(name)(getattr(importlib.import_module(f"unspeck.cli._{name}"), name))
    return app


def _fail(message: str, status: int) -> NoReturn:
    say(f"unspeck: {message}")
    sys.exit(status)


def main(arguments: list[str] | None = None) -> NoReturn:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        sys.exit(build_app()(arguments or ["--help"], prog_name="unspeck", standalone_mode=False) or 0)
    except typer.TyperException as error:
        _fail(" ".join(error.format_message().split()), error.exit_code)
    except UnspeckError as error:
        _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error), 1)
    except MemoryError:
        _fail("out of memory", 1)
