"""A clock that moves only when told, and a bus that follows a script of literal bytes."""


class HandClock:
    def __init__(self):
        self.time_s = 0.0

    def now(self):
        return self.time_s

    def sleep_until(self, time_s):
        self.time_s = max(self.time_s, time_s)


class ScriptedBus:
    """Each line of the script is one transfer: hex written, then `>` and the hex that is read back."""

    def __init__(self, address, *script):
        self.address = address
        self.script = list(script)

    def transfer(self, address, write=b"", read_count=0):
        written, _, reply = (bytes.fromhex(part.strip(">")) for part in self.script.pop(0).partition(">"))
        assert (address, write.hex(" "), read_count) == (self.address, written.hex(" "), len(reply))
        return reply


def talk(chip, written, read_count=0):
    """One transfer with a simulated chip, in hex."""
    if written:
        chip.write(bytes.fromhex(written))
    return chip.read(read_count).hex(" ").upper() if read_count else ""
