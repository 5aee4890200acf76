"""Who holds each FET and the pack's lead, and so whether they conduct."""

from twin.pack.connection import ActiveFaults
from twin.protection.pins import Outputs

FET_NAMES = ("charge", "discharge")
# What else a device can switch.
LEAD, HEATER = "lead", "heater"


class Switches:
    """A device's own FET lies in series with the IC's. It is taken to be of the same type."""

    def __init__(self) -> None:
        self.driven, self.faults = Outputs(), ActiveFaults()
        self.held_off: frozenset[str] = frozenset()  # by the user
        self.by_device: dict[str, frozenset[str]] = {}
        self.failed: set[tuple[str, str]] = set()  # "ic" or a device's key, and its FET
        self.melted = False

    @property
    def outputs(self) -> Outputs:
        return Outputs() if "ic" in self.faults.lost else self.driven

    def device_on(self, switch: str) -> str | None:
        """Return the key of a working device that has turned this FET off, the lead open or the heater on."""
        for key, switches in self.by_device.items():
            if switch in switches and key not in self.faults.lost and (key, switch) not in self.failed:
                return key
        return None

    def is_on(self, fet: str) -> bool:
        """Tell whether a FET's channel is on."""
        if self.melted or self.device_on(fet):
            return self.melted
        if fet in self.faults.stuck_on or ("ic", fet) in self.failed:
            return True
        return getattr(self.outputs, f"{fet}_fet") and fet not in self.held_off | self.faults.stuck_off

    def fail(self, fet: str) -> None:
        """Make the FET that is blocking conduct from now on."""
        self.failed.add((self.device_on(fet) or "ic", fet))
