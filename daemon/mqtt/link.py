"""The daemon's connection to its broker, kept up by one thread that the loop never waits for.

Each connection gets a new paho client. An old one would send its unacknowledged states again on the
live topic, and queue without limit meanwhile.
"""

import logging
import socket
import threading
import time
import zlib
from collections import deque
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho

from daemon.config.model import Config
from daemon.mqtt.client import Credentials, pump, refusal
from daemon.mqtt.commands import MOST_WAITING, CommandGate, Request
from daemon.mqtt.outbox import Message, Outbox
from daemon.storage.backlog import Backlog

_log = logging.getLogger(__name__)
_FIRST_RETRY_S, _MOST_RETRY_S, _STEADY_S = 0.25, 10.0, 2.0
_IDLE_S, _DRAINING_S = 0.25, 0.02
_WINDOW = 20
_FAREWELL_S = 1.0
_LEAST_DRAIN_HZ = 200.0


class Link:
    """`requests` collects commands. `greeting_due` says that Home Assistant should be told of us again."""

    def __init__(self, config: Config, backlog: Backlog) -> None:
        self.base = f"{config.mqtt.prefix}/{config.node}"
        self.requests: deque[Request] = deque()
        self.greeting_due = False
        self.connections = 0
        self.outbox = Outbox(self.base, backlog, max(_LEAST_DRAIN_HZ, 3 * config.rate_hz))
        self._config = config
        self._backlog = backlog
        self._credentials = Credentials(config.mqtt)
        self._stopping = threading.Event()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        """Call after adding to the outbox."""
        with suppress(BlockingIOError):
            self._wake_writer.send(b"!")

    def close(self) -> None:
        """Say goodbye if the broker listens. Whatever it has not taken is left in the backlog."""
        self._stopping.set()
        self.wake()
        if self._thread.is_alive():
            self._thread.join(2 * _FAREWELL_S)
        self.outbox.disconnected()
        self._wake_writer.close()
        self._wake_reader.close()

    def _keep_connected(self) -> None:
        retry_s, mqtt = 0.0, self._config.mqtt
        while not self._stopping.wait(retry_s):
            session = _Session(self, self._config, self._credentials)
            try:
                self._serve(session)
            except (OSError, ValueError) as error:
                _log.warning("no broker at %s: %s", f"{mqtt.host}:{mqtt.tcp_port}", session.refusal or error)
            except Exception:  # whatever a callback does wrong, there must be another connection
                _log.exception("the MQTT connection failed")
            finally:
                session.drop()
                self.outbox.disconnected()
            steady = time.monotonic() - session.accepted_s > _STEADY_S
            retry_s = _FIRST_RETRY_S if steady else min(max(2 * retry_s, _FIRST_RETRY_S), _MOST_RETRY_S)

    def _serve(self, session: "_Session") -> None:
        self._credentials.connect(session.client)
        while not self._stopping.is_set():
            session.exchange(_DRAINING_S if len(self._backlog) else _IDLE_S, self._wake_reader)
        deadline_s = time.monotonic() + _FAREWELL_S
        while session.client.is_connected() and not self.outbox.idle and time.monotonic() < deadline_s:
            session.exchange(_DRAINING_S)
        if session.client.is_connected():
            goodbye = session.client.publish(f"{self.base}/status", "offline", qos=1, retain=True)
            while not goodbye.is_published() and time.monotonic() < deadline_s + _FAREWELL_S / 2:
                pump(session.client, _DRAINING_S)
            session.client.disconnect()


class _Session:
    """One connection. Every callback runs on the link's thread, inside `exchange`."""

    def __init__(self, link: Link, config: Config, credentials: Credentials) -> None:
        self.refusal: str | None = None
        self.accepted_s = float("inf")
        self.client = client = credentials.new_client(f"moxd-{config.node}-{zlib.crc32(link.base.encode()):08x}")
        self._link = link
        self._config = config
        self._window = _WINDOW
        self._answers: list[tuple[int, bool]] = []
        self._birth_topic = f"{config.home_assistant.prefix}/status"
        self._gate = gate = CommandGate(client, f"{link.base}/command", self._request)
        client.will_set(f"{link.base}/status", "offline", qos=1, retain=True)
        client.on_connect, client.on_publish, client.on_message = self._on_connect, self._on_publish, self._on_message
        client.on_subscribe = lambda _client, _data, message_id, *_: gate.subscribed(message_id)
        client.on_unsubscribe = lambda *_: gate.unsubscribed()

    def exchange(self, wait_s: float, waker: socket.socket | None = None) -> None:
        if self.client.is_connected():
            self._link.outbox.send(self._publish, self._window)
        pump(self.client, 0.0 if self._answers else wait_s, waker)
        while self._answers:
            message_id, refused = self._answers.pop()
            (self._link.outbox.refused if refused else self._link.outbox.acknowledged)(message_id)

    def drop(self) -> None:
        if connection := self.client.socket():
            connection.close()

    def _publish(self, message: Message) -> int:
        return self.client.publish(message.topic, message.payload, self._config.mqtt.qos, message.retain).mid

    def _request(self, request: Request) -> None:
        if len(self._link.requests) < MOST_WAITING:
            self._link.requests.append(request)

    def _on_connect(self, client: paho.Client, _data: Any, _flags: Any, code: Any, properties: Any) -> None:
        if code.is_failure:
            self.refusal = refusal(code)
            return
        _log.info("connected to %s", f"{self._config.mqtt.host}:{self._config.mqtt.tcp_port}")
        self.accepted_s = time.monotonic()
        self._window = max(min(getattr(properties, "ReceiveMaximum", _WINDOW), _WINDOW) - 1, 1)
        client.publish(f"{self._link.base}/status", "online", qos=1, retain=True)
        if self._config.mqtt.commands:
            client.subscribe(f"{self._link.base}/command")
        if self._config.home_assistant.enabled:
            client.subscribe(self._birth_topic)
        self._link.connections += 1
        self._link.greeting_due = True

    def _on_publish(self, _client: paho.Client, _data: Any, message_id: int, code: Any, _properties: Any) -> None:
        if code.is_failure:
            _log.error("the broker refused a message (%s); check its access list", str(code))
        self._answers.append((message_id, code.is_failure))

    def _on_message(self, _client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        if message.topic != self._birth_topic:
            self._gate.received(bytes(message.payload), message.retain)
        elif message.payload == b"online":
            self._link.greeting_due = True
