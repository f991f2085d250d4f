"""Requests on the `command` topic: which are valid, and which were retained."""

from collections.abc import Callable
from typing import NamedTuple, get_args

from paho.mqtt import client as paho
from pydantic import TypeAdapter, ValidationError

from daemon.mqtt.payloads import Command, Verb

MOST_BYTES = 1024
MOST_WAITING = 16

_USAGE = f'send {{"command": "...", "id": "optional text"}} with one of: {", ".join(get_args(Verb))}'
_RETAINED = "a retained command would run again at every connection; publish it without retain"


class Request(NamedTuple):
    """Either a `command`, or the `refusal` of one."""

    command: Verb | None = None
    id: str | None = None
    refusal: str = ""


def parsed(payload: bytes) -> Request:
    if len(payload) > MOST_BYTES:
        return Request(refusal=f"a command may have at most {MOST_BYTES} bytes")
    try:
        command = TypeAdapter(Command).validate_json(payload)
    except ValidationError:
        return Request(id=_id_in(payload), refusal=_USAGE)
    return Request(command["command"], command.get("id"))


def _id_in(payload: bytes) -> str | None:
    """Of a command that is refused, so that its sender can tell."""
    try:
        found = TypeAdapter(dict[str, object]).validate_json(payload).get("id")
    except ValidationError:
        return None
    return found if isinstance(found, str) else None


class CommandGate:
    """One connection's commands.

    A broker clears the retain flag for those who are already subscribed. So each command is held while
    we subscribe again: if it was retained, it comes a second time, flagged, before the broker answers
    the request after that.
    """

    def __init__(self, client: paho.Client, topic: str, deliver: Callable[[Request], None]) -> None:
        self._client = client
        self._topic = topic
        self._deliver = deliver
        self._arrived: list[bytes] = []
        self._checking: list[bytes] = []
        self._retained: bytes | None = None
        self._subscription: int | None = None

    def received(self, payload: bytes, retained: bool) -> None:
        payload = payload[: MOST_BYTES + 1]
        if retained:
            if payload != self._retained and payload not in self._checking:
                self._refuse(payload)
            self._retained = payload
        elif not payload:  # someone cleared the retained message
            self._retained = None
        elif len(self._arrived) < MOST_WAITING:
            self._arrived.append(payload)
            self._check_next()

    def subscribed(self, message_id: int) -> None:
        if message_id == self._subscription:
            self._client.unsubscribe(f"{self._topic}/none")

    def unsubscribed(self) -> None:
        checked, self._checking = self._checking, []
        for payload in checked:
            if payload == self._retained:
                self._refuse(payload)
            else:
                self._deliver(parsed(payload))
        self._check_next()

    def _check_next(self) -> None:
        if self._arrived and not self._checking:
            self._checking, self._arrived = self._arrived, []
            self._subscription = self._client.subscribe(self._topic)[1]

    def _refuse(self, payload: bytes) -> None:
        self._deliver(parsed(payload)._replace(refusal=_RETAINED))
