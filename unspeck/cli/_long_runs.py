"""What the commands that work through files share: a progress bar, and a tidy end on a signal."""

import contextlib
import signal
import sys
from collections.abc import Callable, Iterator

import typer

from unspeck.cli._console import say

DAMAGED_INPUT = 3
"""The exit status of a run that finished, but whose input was cut short or corrupt."""


@contextlib.contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[float, float | None], None]]:
    """Yields a function to call with the amounts done and expected. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

    columns = (BarColumn(), MofNCompleteColumn(), unit, TimeElapsedColumn(), "left", TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total and max(total, done))


@contextlib.contextmanager
def stopping_cleanly(advice: str = "nothing was written") -> Iterator[None]:
    """Ctrl-C, SIGTERM or a closed terminal unwinds the block, so that partial files are removed."""
    received = [signal.SIGINT]

    def interrupt(number: int, _: object) -> None:
        received.append(signal.Signals(number))
        raise KeyboardInterrupt

    known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    caught = [number for number in known if signal.getsignal(number) is signal.SIG_DFL]  # heeds nohup
    for number in caught:
        signal.signal(number, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        say(f"unspeck: interrupted; {advice}")
        raise typer.Exit(128 + received[-1]) from None
    finally:
        for number in caught:
            signal.signal(number, signal.SIG_DFL)
