"""The SHT4x and SHT3x climate sensors."""

from collections.abc import Iterator

from pydantic import Field

from daemon.devices.climate import ClimateReader, ClimateSection
from daemon.devices.kind import Claim, I2cSection, Layout, Load, Room, Site
from drivers import Sht, Steps
from drivers.sht import ShtChip

_BYTES_PER_READING = 10


class ShtSection(I2cSection, ClimateSection):
    chip: ShtChip = Field(description="Which it is. They cannot safely be told apart by probing.")
    address: int = Field(0x44, ge=0x44, le=0x46, description="Its address.")

    def claims(self, key: str) -> Iterator[Claim]:
        yield self._address_claim(key, self.address)

    def loads(self, layout: Layout) -> Iterator[Load]:
        yield Load(self.bus, self.rate_hz * self._transfer_s(layout, _BYTES_PER_READING))

    def poller(self, site: Site) -> ClimateReader:
        return _Reader(self, site)

    def wire_twin(self, room: Room) -> None:
        import hwsim

        twin = hwsim.SimulatedSht4x if self.chip == "sht4x" else hwsim.SimulatedSht3x
        room.attach("climate", self.bus, self.address, twin(room.now, room.air))


class _Reader(ClimateReader):
    def __init__(self, section: ShtSection, site: Site) -> None:
        super().__init__(section.lane, site.clock, section.rate_hz)
        self._chip = Sht(site.i2c(section), section.address, section.chip)

    def set_up(self) -> Steps[None]:
        return self._chip.set_up()

    def _read_celsius_and_rh(self) -> Steps[tuple[float, float]]:
        return self._chip.read_celsius_and_rh()
