"""Turns Ctrl-C, SIGTERM and a closed terminal into a request to stop after the current step."""

import os
import signal
import stat
import threading
from types import FrameType
from typing import Any

from ...data.loader import STOP_SIGNALS


class TrainingInterrupted(Exception):
    """A signal ended the run, after a checkpoint was written."""

    def __init__(self, message: str, signal_number: int) -> None:
        super().__init__(message)
        self.exit_status = 128 + signal_number


class StopRequest:
    """While entered, records the last stop signal in `signal_number`.

    A second signal is recorded too, not obeyed: launchers pass on the one that the terminal has already sent.
    """

    def __init__(self) -> None:
        self.signal_number = 0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "StopRequest":
        if threading.current_thread() is threading.main_thread():
            # What `nohup` has told the process to ignore stays ignored.
            heeded = [
                number
                for number in STOP_SIGNALS
                if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
            ]
            self._previous = {number: signal.signal(number, self._record) for number in heeded}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _record(self, number: int, frame: FrameType | None) -> None:
        self.signal_number = number
        if signal.Signals(number).name == "SIGHUP":  # Printing to a terminal that has gone would raise.
            for descriptor in (1, 2):
                if stat.S_ISCHR(os.fstat(descriptor).st_mode):
                    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
