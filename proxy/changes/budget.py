"""A bound on the work that one reply may cause."""

_BYTES_A_STEP = 8192


class Exhausted(Exception):
    """The work would take more than its budget."""


class Budget:
    """Steps of a few microseconds each. They are counted, not timed, so that results repeat."""

    def __init__(self, steps: int, seconds: float) -> None:
        self._steps = steps
        self.seconds = seconds
        """How long one of the operator's patterns may run: their steps cannot be counted."""

    @classmethod
    def on_loop(cls) -> "Budget":
        return cls(400, 0.002)

    @classmethod
    def in_thread(cls) -> "Budget":
        return cls(200_000, 0.5)

    def spend(self, steps: int = 1, scanned: int = 0) -> None:
        self._steps -= steps + scanned // _BYTES_A_STEP
        if self._steps < 0:
            raise Exhausted
