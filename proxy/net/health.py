"""Whether one server of a pool should get requests. It does no I/O."""

import math

from freshcache.config.schema import Health


class Standing:
    def __init__(self, rules: Health) -> None:
        self._rules = rules
        self.up = True
        self._failures = 0
        self._retry_at = self._back_at = -math.inf

    def failed(self, now: float) -> bool:
        """Returns whether it has just gone down."""
        self._failures += 1
        was_up, self.up = self.up, self.up and self._failures < self._rules.failures
        self._retry_at = now + self._rules.pause
        return was_up and not self.up

    def succeeded(self, now: float, checked: bool = False) -> bool:
        """Returns whether it has just come back. Where there are checks, only one of those does that."""
        self._failures = 0
        if self.up or (self._rules.path and not checked):
            return False
        self.up, self._back_at = True, now
        return True

    def take_trial(self, now: float) -> bool:
        """Whether this request is the one to find out if it is back."""
        if self.up or self._rules.path or now < self._retry_at:
            return False
        self._retry_at = now + self._rules.pause
        return True

    def share(self, now: float) -> float:
        """The part of its usual requests that it should get."""
        return min(1.0, (now - self._back_at) / (self._rules.slow_start or 1e-9))
