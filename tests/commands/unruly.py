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
from bilevel_cli.numerics.phases import DERIVATIVES, phase
from bilevel_cli.runs import batch, channel, child, sidelights, single, standby, watchdog, worker
from bilevel_cli.search.finders.local import LocalSolve

worker.CHECK_SECONDS, worker.OVERRUN_SECONDS, worker.HAND_IN_SECONDS["time-limit"] = 0, 1, 0.5
library, load = ctypes.PyDLL(None), Source.load


def noisy_load(self, overrides=None):
    library.puts(b"noise from native code")
    if self.stem == "long":
        time.sleep(60)
    return load(self, overrides)


def announce():
    Path("pid").write_text(str(os.getpid()))
    Path("waiting").touch()


@phase(DERIVATIVES)
def build_for_ever():
    """As CasADi does, this hears no signal, but lets other threads run."""
    standby.GRACE_SECONDS, standby.LONGEST_SECONDS, watchdog.QUIET_SECONDS = 0.1, 0.5, 0
    announce()
    mutex = ctypes.create_string_buffer(64)
    for _ in range(2):
        ctypes.CDLL(None).pthread_mutex_lock(mutex)


def stuck_in(name, owner, function):
    """For a problem of that name, the function never returns."""
    original = getattr(owner, function)

    def replacement(problem, *rest):
        return build_for_ever() if problem.name == name else original(problem, *rest)

    setattr(owner, function, replacement)


def find_and_stick(stage, turn):
    """x = y = 0 is feasible, with F = 10. The bound is false, and no audit has seen it."""
    stage.ledger.offer(stage.problem.upper.start * 0, stage.problem.lower.start * 0, "a guess")
    stage.ledger.prove(9, "a guess")
    build_for_ever()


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
    if problem.name == "building":
        build_for_ever()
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


kkt.solve, Source.load, LocalSolve.run = solve, noisy_load, find_and_stick
stuck_in("checking", single, "check_point")
stuck_in("ties", sidelights, "_worst_case")
if (platform := os.environ["START_METHOD"]) in ("darwin", "win32"):
    worker.sys = child.sys = types.SimpleNamespace(platform=platform, stdout=sys.stdout)
    batch.HAS_JOB_CONTROL = worker.HAS_JOB_CONTROL = child.HAS_JOB_CONTROL = platform == "darwin"
if __name__ == "__main__":
    if os.environ["START_METHOD"] == "spawn":
        multiprocessing.set_start_method("spawn")
    main()
