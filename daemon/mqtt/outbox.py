"""What waits to be sent, and what has been sent but not acknowledged.

While the broker keeps up, states pass straight through. When it is away or slow they go to the backlog,
and so does every state whose fate is unknown: a subscriber may see one twice, but never misses one.
"""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from daemon.storage.backlog import Backlog

STALLED_S = 2.0
MOST_MESSAGES = 1000
AFTER_REFUSAL_S = 60.0


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    perishable: bool = False  # it holds no time, so after an outage it would pass for new


class _InFlight(NamedTuple):
    since_s: float
    message: Message
    key: int | None = None  # in the backlog's file
    kept: bool = False  # the backlog has it, should it never be acknowledged


class Outbox:
    """The loop's thread calls `add_state` and `add_message`; the network's calls the rest."""

    def __init__(self, base: str, backlog: Backlog, drain_hz: float) -> None:
        self.dropped_messages = 0
        self._state_topic, self._backlog_topic = f"{base}/state", f"{base}/backlog"
        self._backlog = backlog
        self._drain_hz = drain_hz
        self._drained_until_s = 0.0
        self._lock = threading.Lock()
        self._flowing = False
        self._states: deque[_InFlight] = deque()
        self._messages: deque[Message] = deque()
        self._in_flight: dict[int, _InFlight] = {}

    @property
    def flowing(self) -> bool:
        return self._flowing

    @property
    def idle(self) -> bool:
        return not (self._states or self._messages or self._in_flight)

    def add_state(self, payload: bytes) -> None:
        with self._lock:
            if self._flowing and len(self._states) < MOST_MESSAGES:
                self._states.append(_InFlight(time.monotonic(), Message(self._state_topic, payload)))
            else:
                self._backlog.add(payload)

    def add_message(self, message: Message) -> None:
        """Anything but a state. These wait out an outage in memory, and the oldest go first."""
        with self._lock:
            if len(self._messages) >= MOST_MESSAGES:
                self._messages.popleft()
                self.dropped_messages += 1
            self._messages.append(message)

    def send(self, publish: Callable[[Message], int], window: int) -> None:
        """`publish` returns the message's id. Live states go first, and the backlog gets half the window."""
        now_s = time.monotonic()
        with self._lock:
            oldest_s = min(
                (each.since_s for each in (*self._in_flight.values(), *list(self._states)[:1])), default=now_s
            )
        if now_s - oldest_s > STALLED_S:
            self._divert()
            return
        self._flowing = True
        while len(self._in_flight) < window and (waiting := self._next(now_s)):
            self._in_flight[publish(waiting.message)] = waiting
        if (
            (room := max(window // 2, 1) - len(self._in_flight)) > 0
            and now_s >= self._drained_until_s
            and len(self._backlog)
        ):
            taken = self._backlog.take(room)
            self._drained_until_s = now_s + len(taken) / self._drain_hz
            for key, payload in taken:
                message = Message(self._backlog_topic, payload)
                self._in_flight[publish(message)] = _InFlight(now_s, message, key, kept=key is not None)

    def acknowledged(self, message_id: int) -> None:
        if (sent := self._in_flight.pop(message_id, None)) and sent.key is not None:
            self._backlog.delivered(sent.key)

    def refused(self, message_id: int) -> None:
        """A state that the broker turns down is kept, and offered again later."""
        if (sent := self._in_flight.pop(message_id, None)) and self._is_state(sent):
            if not sent.kept:
                self._backlog.add(sent.message.payload)
            self._drained_until_s = time.monotonic() + AFTER_REFUSAL_S
            self._backlog.rewind()

    def disconnected(self) -> None:
        self._divert()
        with self._lock:
            unsent = [*(each.message for each in self._in_flight.values() if not each.kept), *self._messages]
            self._messages = deque(message for message in unsent if not message.perishable)
            self._in_flight.clear()
        self._backlog.rewind()

    def _is_state(self, sent: _InFlight) -> bool:
        return sent.message.topic in (self._state_topic, self._backlog_topic)

    def _next(self, now_s: float) -> _InFlight | None:
        with self._lock:
            if self._states:
                return self._states.popleft()
            return _InFlight(now_s, self._messages.popleft()) if self._messages else None

    def _divert(self) -> None:
        with self._lock:
            self._flowing = False
            for message_id, sent in list(self._in_flight.items()):
                if not sent.kept and self._is_state(sent):
                    self._backlog.add(sent.message.payload)
                    self._in_flight[message_id] = sent._replace(kept=True)
            for waiting in self._states:
                self._backlog.add(waiting.message.payload)
            self._states.clear()
