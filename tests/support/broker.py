"""A real mosquitto, a subscriber to it, and a cable to it that can be cut. All on 127.0.0.1."""

import getpass
import json
import os
import select
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress

from paho.mqtt import client as paho

from daemon.mqtt.embedded import free_port

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")


def wait_for(condition, patience_s=40.0):
    """Return what the condition returns, as soon as that is true. The patience is no measure of speed."""
    deadline_s = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.01)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, folder, *settings):
        self.port = free_port()
        self._settings = folder / f"mosquitto-{self.port}.conf"
        lines = [
            f"user {getpass.getuser()}",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
        ]
        self._settings.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
        self._subscribers = []

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        for subscriber in self._subscribers:
            subscriber.close()
        self.stop()

    def start(self):
        self.process = subprocess.Popen([MOSQUITTO, "-c", self._settings], stderr=subprocess.DEVNULL)
        wait_for(lambda: listening(self.port))

    def stop(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        """Cleanly, so that it saves its sessions."""
        self.process.terminate()
        self.process.wait()
        self.start()

    def subscribe(self, topic="#", prepare=lambda client: None, **options):
        self._subscribers.append(Subscriber(self.port, topic, prepare, **options))
        return self._subscribers[-1]


class Subscriber:
    """Keeps every message as (topic, payload, retained, unix time of arrival)."""

    def __init__(self, port, topic="#", prepare=lambda client: None, **options):
        self.messages, subscribed = [], threading.Event()
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, **options)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _c, _d, m: self.messages.append((m.topic, m.payload, m.retain, time.time()))
        client.reconnect_delay_set(1, 1)
        prepare(client)
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(subscribed.is_set)

    def raw(self, ending):
        return [payload for topic, payload, *_ in list(self.messages) if topic.endswith(ending)]

    def json(self, ending):
        return [json.loads(payload) for payload in self.raw(ending)]

    def wait(self, ending, count=1):
        wait_for(lambda: len(self.raw(ending)) >= count)
        return self.json(ending)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()


class Cable:
    """A TCP relay to the broker. Its `state` is "whole", "frozen" (nothing passes), "cut" or "cut once"."""

    def __init__(self, broker_port):
        self.state = "whole"
        self._broker_port = broker_port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self._ends = {}
        self._thread = threading.Thread(target=self._relay, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.state = "gone"
        self._thread.join()
        self._sever(list(self._ends))
        self._server.close()

    def _relay(self):
        while (state := self.state) != "gone":
            if state in ("cut", "cut once"):
                self._sever(list(self._ends))
            if state == "cut once":
                self.state = "whole"
            for end in select.select([] if state == "frozen" else [self._server, *self._ends], [], [], 0.005)[0]:
                if end is self._server:
                    self._accept(state)
                elif end in self._ends:
                    self._pass_on(end)

    def _accept(self, state):
        near = self._server.accept()[0]
        if state == "cut":
            near.close()
            return
        far = socket.create_connection(("127.0.0.1", self._broker_port))
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._ends |= {near: far, far: near}

    def _pass_on(self, end):
        with suppress(OSError):
            if data := end.recv(65536):
                self._ends[end].sendall(data)
                return
        self._sever([end, self._ends[end]])

    def _sever(self, ends):
        for end in ends:
            del self._ends[end]
            end.close()
