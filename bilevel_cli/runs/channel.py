"""Messages between a batch and its workers, which one side can send and take without waiting.

A `multiprocessing` pipe waits for the rest of a message, for ever if its sender has stopped.
"""

from __future__ import annotations

import pickle
import selectors
import socket
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

_HEADER_BYTES = 8
_CHUNK_BYTES = 2**18


class Channel:
    """One end of a socket pair. Unless it `waits`, `send` leaves what does not fit to `receive`.

    `ended` says that the other side has gone, perhaps in the middle of a message.
    """

    def __init__(self, end: socket.socket, waits: bool) -> None:
        end.setblocking(waits)
        self.socket, self.waits, self.ended = end, waits, False
        self.unsent, self._received = bytearray(), bytearray()

    def send(self, message: Any) -> None:
        body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self.unsent += len(body).to_bytes(_HEADER_BYTES, "big") + body
        self._flush()

    def receive(self) -> list[Any]:
        """The whole messages that have come. A channel that waits gives one at least, or ends."""
        self._flush()
        messages: list[Any] = []
        with suppress(BlockingIOError):
            while not (messages or self.ended):
                try:
                    chunk = self.socket.recv(_CHUNK_BYTES)
                except ConnectionError:
                    chunk = b""
                self._received += chunk
                self.ended, messages = not chunk, self._whole_messages()
        return messages

    def close(self) -> None:
        self.socket.close()

    def _flush(self) -> None:
        try:
            while self.unsent:
                del self.unsent[: self.socket.send(self.unsent)]
        except BlockingIOError:
            pass
        except ConnectionError:  # What the other side sent before it went is still to be read.
            self.unsent.clear()

    def _whole_messages(self) -> list[Any]:
        messages, data = [], self._received
        while len(data) >= (end := _HEADER_BYTES + int.from_bytes(data[:_HEADER_BYTES], "big")):
            messages.append(pickle.loads(data[_HEADER_BYTES:end]))
            del data[:end]
        return messages


def wait(channels: Iterable[Channel], seconds: float) -> None:
    """Until one of the channels can go on, or the time is up."""
    with selectors.DefaultSelector() as selector:
        for channel in channels:
            writing = selectors.EVENT_WRITE if channel.unsent else 0
            selector.register(channel.socket, selectors.EVENT_READ | writing)
        if selector.get_map():
            selector.select(seconds)
        else:
            time.sleep(seconds)
