"""What the daemon says, and how often."""

from collections.abc import Callable, Sequence
from typing import Any, cast

from daemon.clock import Clock, Task
from daemon.config.model import Config
from daemon.mqtt import payloads
from daemon.mqtt.commands import Request
from daemon.mqtt.encoding import encode, utc_text
from daemon.mqtt.home_assistant import HomeAssistant
from daemon.mqtt.link import Link
from daemon.mqtt.outbox import Message
from daemon.storage.backlog import Backlog

FLUSH_S = 2.0

Listener = Callable[[str, bytes], None]


class Publisher:
    """`listeners` hear every `state`, `event` and `health` within the process, broker or no broker."""

    def __init__(self, config: Config, clock: Clock, boot: str, listeners: Sequence[Listener]) -> None:
        self._config = config
        self._clock = clock
        self._boot = boot
        self._listeners = listeners
        self._seq = 0
        self._credit = 1.0
        self._faults: list[str] = []
        self.backlog = Backlog(config.state_folder, int(config.mqtt.backlog_mb * 1e6)) if config.mqtt.enabled else None
        self._link = Link(config, self.backlog) if self.backlog is not None else None
        self._home = HomeAssistant(config, self._link.base) if self._link and config.home_assistant.enabled else None

    def start(self) -> None:
        if self._link and self.backlog is not None:
            self._link.start()
            self._clock.start("backlog", [_flushing(self.backlog)])

    def close(self) -> None:
        if self._link and self.backlog is not None:
            self._link.close()
            self.backlog.close()

    def next_request(self) -> Request | None:
        return self._link.requests.popleft() if self._link and self._link.requests else None

    def state_is_due(self) -> bool:
        """Call once a tick."""
        due = self._credit >= 1 - 1e-9
        self._credit += min((self._config.mqtt.publish_hz or self._config.rate_hz) / self._config.rate_hz, 1.0) - due
        return due

    def state(self, fields: dict[str, Any], sampled_unix_s: float) -> None:
        state = cast(
            payloads.State, {**self._stamp(sampled_unix_s), "seq": self._seq, "gas": self._config.gas, **fields}
        )
        self._seq += 1
        payload = encode(state)
        for listener in self._listeners:  # first, so that none hears of it from the broker sooner
            listener("state", payload)
        if link := self._link:
            link.outbox.add_state(payload)
            if self._home and link.outbox.flowing:
                self._tell_home_assistant(self._home, link, state)
            link.wake()

    def faults(self, faults: list[str]) -> None:
        """Call once a tick with all that are up. Changes become events."""
        if faults != self._faults:
            for event, these, others in (
                ("fault_raised", faults, self._faults),
                ("fault_cleared", self._faults, faults),
            ):
                for source, _, fault in (each.rpartition(":") for each in these if each not in others):
                    self.event(event, source=source or None, fault=fault)
            self._faults = faults

    def event(self, event: str, source: str | None = None, fault: str | None = None, detail: str | None = None) -> None:
        self._say("event", {"event": event, "source": source, "fault": fault, "detail": detail})

    def health(self, fields: dict[str, Any]) -> None:
        backlog, link = self.backlog, self._link
        delivery = payloads.Delivery(
            connections=link.connections if link else 0,
            backlog_states=len(backlog or ()),
            backlog_bytes=0 if backlog is None else backlog.stored_bytes,
            dropped_states=0 if backlog is None else backlog.dropped,
            dropped_messages=link.outbox.dropped_messages if link else 0,
        )
        self._say("health", fields | {"delivery": delivery}, only_live=True)

    def result(self, request: Request, ok: bool, detail: str) -> None:
        self._say("command/result", {"command": request.command, "id": request.id, "ok": ok, "detail": detail})

    def _stamp(self, unix_s: float) -> payloads.Stamp:
        return {"schema": payloads.SCHEMA, "boot": self._boot, "time": utc_text(unix_s)}

    def _say(self, topic: str, fields: dict[str, Any], only_live: bool = False) -> None:
        payload = encode({**self._stamp(self._clock.unix_s()), **fields})
        if self._link and (self._link.outbox.flowing or not only_live):
            self._link.outbox.add_message(Message(f"{self._link.base}/{topic}", payload))
            self._link.wake()
        for listener in self._listeners:
            listener(topic, payload)

    def _tell_home_assistant(self, home: HomeAssistant, link: Link, state: payloads.State) -> None:
        if link.greeting_due:
            link.greeting_due = False
            link.outbox.add_message(home.discovery())
        if summary := home.summary(state, self._clock.now()):
            link.outbox.add_message(summary)


def _flushing(backlog: Backlog) -> Task:
    while True:
        yield FLUSH_S
        backlog.flush()
