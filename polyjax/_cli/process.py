"""What the command does about its own process: Ctrl-C, standard output and start-up."""

import atexit
import contextlib
import gc
import os
import signal
import socket
import sys
import threading
import time

from polyjax._cli.outcome import INTERRUPTED
from polyjax._cli.progress import discard, say

_GRACE = 1.0  # seconds for an orderly end after Ctrl-C
_YOUNG_OBJECTS = 200_000  # between collections; Python's default is for programs that import less


class Interruption:
    """Python sees Ctrl-C only between calls into compiled code, and some callbacks drop it. A thread makes sure."""

    def __init__(self, message: str) -> None:
        self._message, self._unreported = message, threading.Lock()
        self.happened = False

    def watch(self) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        self._pair = socket.socketpair()  # Windows takes no pipe here
        self._pair[1].setblocking(False)
        signal.set_wakeup_fd(self._pair[1].fileno(), warn_on_full_buffer=False)
        threading.Thread(target=self._enforce, name="polyjax-interrupt", daemon=True).start()
        # After a Ctrl-C inside `exec`, even one that was caught, Python would end by the signal and not with a status.
        atexit.register(lambda: self._unreported.locked() and os._exit(INTERRUPTED))

    def check(self) -> None:
        if self.happened:
            raise KeyboardInterrupt

    def report(self) -> None:
        if self._unreported.acquire(blocking=False):
            say(self._message)

    def _enforce(self) -> None:
        while signal.SIGINT not in self._pair[0].recv(64):
            pass
        self.happened = True
        time.sleep(_GRACE)
        try:
            self.report()
            if multiprocessing := sys.modules.get("multiprocessing"):
                for worker in multiprocessing.active_children():
                    with contextlib.suppress(OSError):
                        os.kill(worker.pid, signal.SIGTERM)
        finally:
            os._exit(INTERRUPTED)  # a result folder is written so that it survives this


def show(text: str | None) -> bool:
    """False if standard output cannot be written. A reader that has left, such as `head`, is no fault."""
    try:
        if text is not None:
            print(text, flush=True)
    except OSError as error:
        discard(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            say(f"polyjax: standard output: {error.strerror}")
            return False
    return True


def tune() -> None:
    """Before NumPy is imported: BLAS's idle threads spin, and our matrices are too small to gain from them."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a million objects that stay. Searching them for garbage slows both the start and the exit.
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)
