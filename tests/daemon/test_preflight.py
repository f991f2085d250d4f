"""What `moxd check` says of the broker and the sandbox, and how the commands find the password."""

import subprocess

import pytest
import trustme

from daemon.config.load import load_config
from daemon.mqtt.embedded import free_port
from daemon.service import preflight
from tests.support.broker import wait_for
from tests.support.live import on
from tests.support.nodes import moxd, write_config


def findings(folder, **sections):
    path = write_config(folder, **{"state_dir": None, "calibration": None} | sections)
    return {each.name: f"{each.state}: {each.text}" for each in preflight.service_findings(load_config(path), path)}


@pytest.fixture
def guarded(tmp_path, brokers):
    brokers()
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "pi", "s3cret"], check=True)
    return brokers(f"password_file {tmp_path / 'users'}")


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_the_login_is_tried_with_the_password_beside_the_configuration(tmp_path, guarded, protocol):
    mqtt, password = {"port": guarded.port, "username": "pi", "protocol": protocol}, tmp_path / "mqtt_password"
    assert findings(tmp_path, mqtt=mqtt)["broker"].endswith(f"{password} is missing or empty")
    password.write_text("wrong")
    assert findings(tmp_path, mqtt=mqtt)["broker"].startswith("FAILED: the broker refused the login")
    password.write_text("s3cret\n")
    assert findings(tmp_path, mqtt=mqtt) == {"broker": f"ok: 127.0.0.1:{guarded.port} accepts the login"}


def test_the_service_names_a_deleted_password_when_systemd_hands_it_the_fallback(tmp_path, guarded, monkeypatch, log):
    (credentials := tmp_path / "credentials").mkdir()
    (credentials / "mqtt_password").write_text("\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(credentials))
    with on(tmp_path, guarded.port, mqtt={"username": "pi"}) as node:
        wait_for(lambda: f"{tmp_path / 'mqtt_password'} is missing" in log.text and node.ticker.count > 2)


def test_watch_reads_the_password_beside_the_configuration(tmp_path, guarded):
    (tmp_path / "mqtt_password").write_text("s3cret\n")
    with on(tmp_path, guarded.port, mqtt={"username": "pi"}):
        assert "n1" in moxd("watch", "--config", tmp_path / "moxd.toml", "--duration", 1)


def test_a_broker_out_of_reach_is_a_warning_and_a_false_one_a_failure(tmp_path, brokers):
    assert findings(tmp_path, mqtt={"port": free_port()})["broker"].startswith("WARNING: no broker at")
    trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "server.pem")
    broker = brokers(f"certfile {pem}", f"keyfile {pem}")
    assert findings(tmp_path, mqtt={"port": broker.port, "tls": True})["broker"].startswith("FAILED")


def test_a_node_of_the_same_name_is_noticed_and_left_undisturbed(tmp_path, broker):
    heard = broker.subscribe()
    with on(tmp_path / "other", broker.port):
        heard.wait("/state")
        assert findings(tmp_path, mqtt={"port": broker.port})["node"].startswith("WARNING: a node named 'n1' is online")
        heard.wait("/state", len(heard.raw("/state")) + 5)
        assert heard.raw("n1/status") == [b"online"]
    assert "node" not in findings(tmp_path, mqtt={"port": broker.port})


@pytest.mark.parametrize(
    ("folder", "override", "cure"),
    [
        ("/var/lib/moxd/logs", "", None),
        ("/mnt/usb/logs", "", "add ReadWritePaths=/mnt/usb/logs under"),
        ("/mnt/usb/logs", "# ReadWritePaths=/mnt/usb", "add ReadWritePaths=/mnt/usb/logs under"),
        ("/mnt/usb/logs", "ReadWritePaths = /srv -/mnt/usb", None),
        ("/mnt/my disk", "", 'add ReadWritePaths="/mnt/my disk" under'),
        ("/home/pi/logs", "ReadWritePaths=/home/pi", "add ProtectHome=read-only under"),
        ("/home/pi/logs", "ReadWritePaths=/home/pi\nProtectHome=read-only", None),
    ],
)
def test_a_folder_that_the_sandbox_makes_read_only_is_named(tmp_path, monkeypatch, folder, override, cure):
    (tmp_path / "moxd.service.d").mkdir()
    (tmp_path / "moxd.service.d/override.conf").write_text(f"[Service]\n{override}\n")
    monkeypatch.setattr(preflight, "UNIT", tmp_path / "moxd.service")
    for state in ("WARNING", "FAILED"):  # it fails only as the service's own configuration
        found = findings(tmp_path, recording={"enabled": True, "folder": folder})
        assert [(each.startswith(state), cure in each) for each in found.values()] == [(True, True)] * bool(cure)
        monkeypatch.setattr(preflight, "SERVICE_CONFIG", tmp_path / "moxd.toml")


def test_the_service_is_told_of_a_state_directory_and_a_calibration_out_of_its_reach(tmp_path, monkeypatch):
    elsewhere = {"state_dir": "/srv/moxd", "calibration": "/home/pi/c.json"}
    monkeypatch.setattr(preflight, "UNIT", tmp_path / "moxd.service")
    assert findings(tmp_path, **elsewhere) == {}
    monkeypatch.setattr(preflight, "SERVICE_CONFIG", tmp_path / "moxd.toml")
    found = findings(tmp_path, **elsewhere)
    assert "ReadWritePaths=/srv/moxd" in found["state_dir"]
    assert found["calibration"].startswith("FAILED: the systemd service cannot read /home/pi/c.json; add ProtectHome=")


@pytest.mark.parametrize(
    ("host", "node"), [("lab-3.example.org", "lab-3"), ("_Küche 2", "K-che-2"), ("x" * 63, "x" * 48), ("", "moxd-1")]
)
def test_a_new_node_is_named_after_its_host(monkeypatch, host, node):
    monkeypatch.setattr("socket.gethostname", lambda: host)
    assert preflight.host_node_name() == node
