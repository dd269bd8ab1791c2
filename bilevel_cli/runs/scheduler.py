"""The connection to a Dask scheduler. No call on it waits for a worker's answer."""

from __future__ import annotations

import asyncio
import logging
import uuid
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from .. import __version__
from ..errors import InputError

CONNECT_SECONDS = 10
KEY = "--scheduler"


class Scheduler:
    """What is sent holds only bytes, text and functions that pickle whole. So the scheduler needs
    no bilevel-cli, and a worker compares its version before it unpickles anything of ours."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            cause = "this needs Dask; install it with: pip install 'bilevel-cli[cluster]'"
            raise InputError(cause, key=KEY) from None
        _silence_dask()
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            cause = f"no scheduler answers at '{address}' ({error})"
            raise InputError(f"{cause}; start one with `dask scheduler`", key=KEY) from None

    @property
    def connected(self) -> bool:
        return bool(self._client.status == "running")

    def roll_call(self) -> Future[dict[str, tuple[int, float]]]:
        """Each worker's number of threads, and when the scheduler last heard from it."""

        def workers(dask_scheduler: Any) -> dict[str, tuple[int, float]]:
            found = dask_scheduler.workers.items()
            return {address: (each.nthreads, each.last_seen) for address, each in found}

        return self._later(lambda: self._client.run_on_scheduler(workers))

    def call(self, worker: str, name: str, *arguments: Any) -> Future[dict[str, Any]]:
        """Call a function of `remote` on a worker at once, however busy its threads are."""
        return self._later(lambda: self._client.run(_gate(), name, *arguments, workers=[worker]))

    def put(self, worker: str | None, content: bytes) -> Any:
        """A task that holds bytes on a worker, or else on any."""
        return self._submit(worker, bytes, content)

    def start(self, worker: str, name: str, *arguments: Any) -> tuple[Any, Future[Any]]:
        """A task that calls a function of `remote` on a worker, and what it will return."""
        task = self._submit(worker, _gate(), name, *arguments)
        return task, self._later(lambda: task)

    def cancel(self, task: Any) -> None:
        self._later(task.cancel)

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=CONNECT_SECONDS)

    def _submit(self, worker: str | None, *call: Any) -> Any:
        key = f"bilevel-{uuid.uuid4().hex}"
        return self._client.submit(*call, key=key, workers=[worker] if worker else None)

    def _later(self, call: Callable[[], Awaitable[Any]]) -> Future[Any]:
        """In the client's own event loop, its methods give what can be awaited."""

        async def awaited() -> Any:
            return await call()

        return asyncio.run_coroutine_threadsafe(awaited(), self._client.loop.asyncio_loop)


def _gate() -> Callable[..., Any]:
    """The function that every call on a worker goes through. It returns text only to say why the
    worker is unfit. Being nested, it is pickled as code and not by name."""
    version = __version__

    def gate(name: str, *arguments: Any) -> Any:
        from importlib import import_module

        try:
            if (found := import_module("bilevel_cli").__version__) != version:
                return f"has bilevel-cli {found}, not {version}"
            remote = import_module("bilevel_cli.runs.remote")
        except ImportError as error:
            return f"cannot import bilevel-cli {version} ({error})"
        return getattr(remote, name)(*arguments)

    return gate


def _silence_dask() -> None:
    """Its faults are reported here, with no traceback. Several of its loggers have a handler."""
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in ("distributed", "tornado"):
            log = logging.getLogger(name)
            log.handlers, log.propagate = [logging.NullHandler()], False
