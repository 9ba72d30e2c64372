"""A policy that does everything wrong."""

import math

from freshcache import Lifetime, Policy


class Unruly(Policy):
    plan_interval = 1

    def _any(self, *answers):
        answer = self.context.random.choice(
            [*answers, *answers, None, "nonsense", math.nan, RuntimeError()]
        )
        if isinstance(answer, Exception):
            raise answer
        return answer

    def admit(self, item):
        return self._any(True, True, False)

    def priority(self, item):
        return self._any(math.inf, -1)

    def victim(self):
        return self._any(object(), 7)

    def lifetime(self, item):
        forever = Lifetime(math.inf, math.inf)
        return self._any(
            forever,
            forever,
            Lifetime(-1),
            Lifetime(math.nan),
            Lifetime("1"),
            Lifetime(1e9, refresh=0, review=0, review_hits=0),
        )

    on_update = lifetime

    def plan(self, snapshot):
        return self._any([])

    def on_request(self, item):
        self._any()

    on_store = on_remove = on_request
