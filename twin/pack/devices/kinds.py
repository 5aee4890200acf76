"""The devices that a board may have beside its IC."""

from twin.pack.devices.balancer import Balancer
from twin.pack.devices.device import Device
from twin.pack.devices.fuse import Fuse

DEVICES: list[type[Device]] = [Fuse, Balancer]


def opening_events() -> list[str]:
    """Return the events by which a device opens the pack's lead."""
    return [kind.opens_with for kind in DEVICES if kind.opens_with]
