"""Searching with a user's regular expression, which on some lines could take for ever."""

import re
import signal
import threading

from ..config import Fault
from .base import DeviceError

LIMIT = 0.05  # seconds of processor time

_searching = False


class _OutOfTimeError(Exception):
    pass


def _interrupt(*_: object) -> None:
    if _searching:
        raise _OutOfTimeError


def search(pattern: re.Pattern[str], line: str) -> re.Match[str] | None:
    """`re` holds the interpreter's lock, so no thread could stop it. But it does heed signals."""
    global _searching
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        return pattern.search(line)
    if signal.getsignal(signal.SIGVTALRM) is not _interrupt:
        signal.signal(signal.SIGVTALRM, _interrupt)
    try:
        _searching = True
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, LIMIT)
            return pattern.search(line)
        finally:
            _searching = False
    except _OutOfTimeError:
        _searching = False
        message = f"the reply pattern takes too long on the line {line[:80]!a}. Avoid repeats within repeats"
        raise DeviceError(message, Fault.BAD_REPLY) from None
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
