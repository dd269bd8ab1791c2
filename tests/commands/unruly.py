"""The command, with a kkt that misbehaves in the way that the problem's name says.

A spawned worker imports this file as its main module, and so misbehaves in the same ways.
"""

import ctypes
import multiprocessing
import os
import signal
import sys
import time
import types
from pathlib import Path

from bilevel_cli.commands.main import main
from bilevel_cli.files.sources import Source
from bilevel_cli.methods import kkt
from bilevel_cli.methods.base import Outcome
from bilevel_cli.runs import batch, channel, child, worker

worker.CHECK_SECONDS, worker.OVERRUN_SECONDS, worker.HAND_IN_SECONDS["time-limit"] = 0, 1, 0.5
library, load = ctypes.PyDLL(None), Source.load


def noisy_load(self, overrides=None):
    library.puts(b"noise from native code")
    return load(self, overrides)


def announce():
    Path("pid").write_text(str(os.getpid()))
    Path("waiting").touch()


def break_off_with(number):
    """The next message gets half way."""

    def flush(self):
        self.socket.sendall(self.unsent[: len(self.unsent) // 2])
        os.kill(os.getpid(), number)

    channel.Channel._flush = flush


def solve(problem, request):
    os.write(1, b"noise on the descriptor")
    stop = "converged"
    if problem.name == "crash":
        os.kill(os.getpid(), signal.SIGSEGV)
    if problem.name in ("raise", "memory"):
        raise (RuntimeError if problem.name == "raise" else MemoryError)("no luck")
    if problem.name in ("hang", "native"):
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        announce()
        library.sleep(100)
    if problem.name in ("torn", "frozen"):
        break_off_with(signal.SIGKILL if problem.name == "torn" else signal.SIGSTOP)
    if problem.name == "steady":
        announce()
        while not os.path.exists("go"):
            time.sleep(0.01)
        stop = "time-limit" if request.clock.expired else stop
    if problem.name == "wait" and not os.path.exists("go"):
        try:
            announce()
            time.sleep(60)
        except KeyboardInterrupt:
            time.sleep(0.3)  # A second SIGINT would arrive here, and lose the point.
            stop = "interrupted"
    return Outcome(request.x * 2, request.y * 2, stop)


kkt.solve, Source.load = solve, noisy_load
if (platform := os.environ["START_METHOD"]) in ("darwin", "win32"):
    worker.sys = child.sys = types.SimpleNamespace(platform=platform, stdout=sys.stdout)
    batch.HAS_JOB_CONTROL = worker.HAS_JOB_CONTROL = child.HAS_JOB_CONTROL = platform == "darwin"
if __name__ == "__main__":
    if os.environ["START_METHOD"] == "spawn":
        multiprocessing.set_start_method("spawn")
    main()
