"""The signals that ask any command to stop."""

import signal


def heeded_signals() -> list[signal.Signals]:
    """Ctrl-C, SIGTERM, and a closed terminal unless nohup has it ignored."""
    hangs_up = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if hangs_up else [])]
