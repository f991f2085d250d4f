"""A paho client with the configured login, TLS and protocol, and the pump that drives it from one thread."""

import os
import secrets
import select
import socket
import ssl
from pathlib import Path
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from daemon.config.outputs import Broker
from daemon.errors import InputError, reason
from daemon.text import encoding_of

PASSWORD_VARIABLE = "MOXD_MQTT_PASSWORD"

_CREDENTIAL = "mqtt_password"
_MOST_PASSWORD_BYTES = 4096


class Credentials:
    """Read once, at start, so that a file that is missing stops the daemon with a clear message."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        self._password = _password(broker) if broker.username else None
        self._tls = _tls_context(broker) if broker.tls else None

    def new_client(self, client_id: str | None = None) -> paho.Client:
        """An id must hold no slash, which the demo's broker cannot take."""
        client_id = client_id or f"moxd-{secrets.token_hex(8)}"
        protocol = paho.MQTTv5 if self.broker.protocol == "5" else paho.MQTTv311
        client = paho.Client(CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False)
        if self.broker.username:
            client.username_pw_set(self.broker.username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        return client

    def connect(self, client: paho.Client) -> None:
        client.connect(self.broker.host, self.broker.tcp_port, self.broker.keepalive_s)
        connection: Any = client.socket()
        if connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def pump(client: paho.Client, wait_s: float, waker: socket.socket | None = None) -> None:
    """Wait for the socket or the waker, then let paho read, write and ping. Raises once the connection is gone."""
    connection: Any = client.socket()
    if connection is None:
        raise ConnectionError("the connection was closed")
    buffered = isinstance(connection, ssl.SSLSocket) and connection.pending()
    watched = [connection, *([waker] if waker else [])]
    readable, writable, _ = select.select(watched, [connection] * client.want_write(), [], 0 if buffered else wait_s)
    if waker and waker in readable:
        waker.recv(4096)
    result = client.loop_read() if buffered or connection in readable else paho.MQTT_ERR_SUCCESS
    if result := result or (writable and client.loop_write()) or client.loop_misc():
        raise ConnectionError(paho.error_string(result).rstrip("."))


def refusal(code: Any) -> str:
    """What to tell the user when a broker answers a connection with this reason code."""
    if str(code) in ("Not authorized", "Bad user name or password"):
        return f"the broker refused the login ({code}); check the username, the password and any client certificate"
    return f"the broker refused the connection ({code})"


def _password(broker: Broker) -> str | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    credential = Path(folder, _CREDENTIAL) if folder and Path(folder, _CREDENTIAL).exists() else None
    path = broker.password_file or credential
    if path and credential and path.name == _CREDENTIAL and not os.access(path, os.R_OK):
        path = credential  # the file is root's alone, and this is systemd's copy of it
    if path:
        try:
            with path.open("rb") as file:
                content = file.read(_MOST_PASSWORD_BYTES)
        except OSError as error:
            raise InputError(f"{path}: cannot read the MQTT password: {reason(error)}.") from None
        if password := content.decode(encoding_of(content), errors="replace").rstrip("\r\n"):
            return password
    return os.environ.get(PASSWORD_VARIABLE)


def _tls_context(broker: Broker) -> ssl.SSLContext:
    path = broker.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if path := broker.cert_file:
            context.load_cert_chain(path, broker.key_file, password="")
    except OSError as error:
        raise InputError(
            f"{path}: cannot load the certificate or its key: {reason(error)}. They must be PEM files."
        ) from None
    return context
