"""Every node on the broker. The subscriber's thread writes here, and each browser's stream reads."""

import math
import threading
from typing import Any

from daemon.clock import Clock
from daemon.sections import safe_name
from daemon.web import messages
from daemon.web.node import COLUMNS, SPANS_S, NodeRecord

KINDS = ("status", "state", "event", "health")
MOST_NODES = 200


class Fleet:
    """`broker` names where the messages come from, and `trouble` says why they do not."""

    def __init__(self, clock: Clock, broker: str) -> None:
        self.trouble: str | None = None
        self._clock = clock
        self._broker = broker
        self._lock = threading.Lock()
        self._nodes: dict[str, NodeRecord] = {}
        self._unreadable = 0
        self._overfull = False

    def receive(self, topic: str, payload: bytes) -> None:
        """A message that cannot be read is counted, and changes nothing else."""
        with self._lock:
            try:
                *_, name, kind = topic.split("/")
                self._take(safe_name(name), kind, payload)
            except ValueError:
                self._unreadable += 1

    def view(self, name: str | None = None, span_s: int = SPANS_S[0], since_s: float = -math.inf) -> dict[str, Any]:
        """One node in full, or all of them in short. History is given from `since_s`: the last view's `now_s`."""
        with self._lock:
            node = self._nodes.get(name or "")
            return {
                "now_s": self._clock.now(),
                "unix_s": self._clock.unix_s(),
                "broker": self._broker,
                "trouble": self.trouble,
                "unreadable": self._unreadable,
                "overfull": self._overfull,
                "node_count": len(self._nodes),
                "columns": COLUMNS,
                "span_s": span_s,
                "spans_s": SPANS_S,
                "asked_for": name,
                "node": node.detail(span_s, since_s) if node else None,
                "nodes": [] if name else [self._nodes[each].summary(since_s) for each in sorted(self._nodes)],
            }

    def _take(self, name: str, kind: str, payload: bytes) -> None:
        if kind == "status" and not payload:  # how a retained message is deleted
            self._nodes.pop(name, None)
            self._overfull = False
            return
        if len(payload) > messages.MOST_BYTES:
            raise ValueError("too long")
        node = self._nodes.get(name) or NodeRecord(name, self._clock)
        match kind:
            case "state":
                node.take_state(messages.State.model_validate_json(payload))
            case "event":
                node.take_event(messages.Event.model_validate_json(payload))
            case "health":
                node.take_health(messages.Health.model_validate_json(payload))
            case "status" if payload in (b"online", b"offline"):
                node.take_status(online=payload == b"online")
            case _:
                raise ValueError("not a message of moxd's")
        if name not in self._nodes:
            self._admit(node)

    def _admit(self, node: NodeRecord) -> None:
        """At the limit, a live node takes the place of the one that has been silent longest."""
        if len(self._nodes) >= MOST_NODES:
            self._overfull = True
            silent = [each for each in self._nodes.values() if each.presence != "live"]
            if node.presence != "live" or not silent:
                return
            del self._nodes[min(silent, key=lambda each: each.heard_s).name]
        self._nodes[node.name] = node
