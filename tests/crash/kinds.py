"""The kinds of cut."""

from typing import Callable, NamedTuple, Optional

from .ledger import Ledger
from .power import Fate

KEPT, NAMES_KEPT, LOST = Fate.KEPT, Fate.NAMES_KEPT, Fate.LOST


class Kind(NamedTuple):
    name: str
    disk: Fate = KEPT
    flash: Fate = KEPT
    state: Fate = KEPT
    damage: Optional[Callable] = None

    @property
    def fates(self):
        return {"disk": self.disk, "flash": self.flash, "state": self.state}

    @property
    def loses_nothing(self):
        return not self.damage and set(self.fates.values()) == {KEPT}


KILL = Kind("kill")
ALL_LOST = Kind("all-lost", LOST, LOST, LOST)
DISK_LOST = Kind("disk-lost", LOST, KEPT, LOST)
FLASH_LOST = Kind("flash-lost", KEPT, LOST, KEPT)
DISK_LOG_FLUSHED = Kind("disk-log-flushed", NAMES_KEPT, LOST, LOST)
FLASH_LOG_FLUSHED = Kind("flash-log-flushed", LOST, NAMES_KEPT, NAMES_KEPT)

POWER_CUTS = (ALL_LOST, DISK_LOST, FLASH_LOST, DISK_LOG_FLUSHED, FLASH_LOG_FLUSHED)
BAD_TAILS = (Kind("torn", damage=Ledger.tear), Kind("garbled", damage=Ledger.garble),
             Kind("reordered", damage=Ledger.reorder))
