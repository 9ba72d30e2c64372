"""The capacity that all routes share."""

from dataclasses import dataclass


@dataclass(slots=True)
class Room:
    capacity: float
    max_items: float
    size: int = 0
    items: int = 0
    routes: int = 1
    items_bind: bool = False
    """Whether it is the item limit that ran out last."""

    def short(self, size: int, items: int) -> bool:
        """Whether that much more would not fit."""
        if self.size + size > self.capacity:
            self.items_bind = False
        elif self.items + items > self.max_items:
            self.items_bind = True
        else:
            return False
        return True
