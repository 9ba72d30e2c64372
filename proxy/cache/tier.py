"""All that the cache knows of a tier beyond memory."""

from typing import NamedTuple, Protocol

from freshcache.engine.reply import Reply

from ..net.origin_response import OriginResponse
from ..routes import Place
from .events import Match
from .orders import Order
from .outcomes import Departure, Failed, Unshared
from .stored import StoredResponse
from .transaction import Transaction


class Superseded(NamedTuple):
    """What came in place of a 304 for a large file."""

    order: Order
    departure: Departure
    response: OriginResponse | Failed


class Keeping(Protocol):
    def keep(
        self,
        place: Place,
        copy: StoredResponse,
        reply: Reply,
        since: float,
        earlier: StoredResponse | None,
    ) -> None:
        """Offer a complete copy in place of `earlier`. `since` is that of its `Departure`."""

    def drop(self, place: Place, copy: StoredResponse) -> None: ...

    async def apply(self, match: Match) -> int:
        """Returns the number of copies that matched, once none of them can be found unawares."""


class Recalling(Protocol):
    async def recall(self, tx: Transaction) -> Superseded | bool:
        """True if it has answered. If False, a copy may now be in memory or in `tx.recalled`."""

    async def adopt(self, tx: Transaction, order: Order, unshared: Unshared) -> bool:
        """Keep and send a response that is too large for memory, or return False."""
