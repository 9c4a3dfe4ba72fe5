"""Private. The command line: one module for each command, which parses, calls and prints.

Commands import what they need inside their functions, so that `--help` answers at once.
"""

from unspeck.cli._app import main

__all__ = ["main"]
