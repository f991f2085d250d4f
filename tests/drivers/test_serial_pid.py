"""The serial PID through pyserial and a real pseudo-terminal."""

import termios
import time

import pytest

import hwsim
from drivers import DeviceError, LineFormat, SerialPid, SystemSerialPort, complete
from tests.support.terminal import instrument_on_a_terminal
from tests.support.wire import HandClock

PATIENT = LineFormat(timeout_s=5)


class WallClock:
    now = staticmethod(time.monotonic)

    def sleep_until(self, time_s):
        time.sleep(max(time_s - self.now(), 0))


def read_from(respond, line=PATIENT, **options):
    with instrument_on_a_terminal(respond) as path:
        port = SystemSerialPort(path)
        try:
            return complete(SerialPid(port, line, **options).read_ppm(), WallClock())
        finally:
            port.close()


def answering(reply):
    return lambda received: reply if received == b"\x52" else b""


@pytest.mark.parametrize("reply", [b"12300\r\n", b"12300\r", b"\n 0012300 \n", b"12300\r\n\0", b"12300.0\0"])
def test_rae_reply_is_in_thousandths_whatever_surrounds_it(reply):
    assert read_from(answering(reply)) == pytest.approx(12.3, abs=1e-9)


@pytest.mark.parametrize("reply", [b"N/A\r\n", b"12 300\r\n", b"nan\r", b"\xff\xfe\r", b"1" * 300])
def test_other_text_is_a_fault_and_never_zero(reply):
    port = hwsim.SimulatedSerialPid((clock := HandClock()).now, float, line=lambda _: reply.decode("latin-1"))
    with pytest.raises(DeviceError) as caught:
        complete(SerialPid(port).read_ppm(), clock)
    assert caught.value.trouble == "garbage"


def test_a_number_that_is_cut_off_is_no_answer():
    with pytest.raises(DeviceError, match="no line"):
        read_from(answering(b"123"), LineFormat(timeout_s=0.1))


def test_the_twin_answers_through_the_terminal():
    twin = hwsim.SimulatedSerialPid(time.monotonic, lambda: 4.5)

    def respond(received):
        twin.write(received)
        return twin.read_available()

    assert read_from(respond, response_factor=2.0) == pytest.approx(9.0, abs=1e-9)


def test_a_talker_is_read_from_the_start_of_a_line():
    line = LineFormat(request=b"", pattern=r"([\d,]+) ppm", ppm_per_unit=1.0, timeout_s=5)
    pieces = iter([b"2,5 ppm\r\nVOC 1", b"", b"", b""] * 2000)
    assert read_from(lambda _: next(pieces), line) == 12.5


def test_a_port_that_is_not_there_says_so(tmp_path):
    with pytest.raises(DeviceError) as caught:
        SystemSerialPort(str(tmp_path / "ttyUSB0")).write(b"R")
    assert caught.value.trouble == "no_port"


def test_an_adapter_that_drops_out_while_it_is_opened_is_a_device_error(monkeypatch):
    def drop_out(*_):
        raise termios.error(5, "Input/output error")

    with instrument_on_a_terminal(answering(b"1")) as path, monkeypatch.context() as patch:
        patch.setattr(termios, "tcflush", drop_out)
        with pytest.raises(DeviceError, match="9600 baud"):
            SystemSerialPort(path).write(b"R")
