"""The devices that a board may have beside its IC."""

from twin.pack.devices.balancer import Balancer
from twin.pack.devices.device import Device
from twin.pack.devices.fets import Fets
from twin.pack.devices.fuse import Fuse
from twin.pack.devices.secondary import Secondary
from twin.pack.devices.sense_resistor import SenseResistor
from twin.pack.devices.thermal_cutoff import ThermalCutoff

DEVICES: list[type[Device]] = [Fets, SenseResistor, Fuse, Secondary, ThermalCutoff, Balancer]


def opening_events() -> list[str]:
    """Return the events by which a device cuts the pack off."""
    return [kind.opens_with for kind in DEVICES if kind.opens_with]
