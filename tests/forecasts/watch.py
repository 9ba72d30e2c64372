"""Checks generated keys at each request, and tells the default update estimator what it finds."""

import gc
import math
from collections import Counter

from freshcache.engine.table import KeyTable
from freshcache.estimators.forecasts import Rivals
from freshcache.outlook import Finding
from freshcache.replay.workload import Workload

START = 1_800_000_000.0


class Watch:
    def __init__(self, ttl=0, installed=None, limit=1000):
        """A key is checked at most once in `ttl`. `installed` dates the keys that never changed."""
        self.table = KeyTable(limit)
        self.rivals = Rivals(Rivals.Options(), self.table)
        self.now, self.ttl, self.installed = START, ttl, installed
        self.modified, self.checked, self.requests = {}, {}, Counter()

    def run(self, name, **shape):
        """Go on with a workload. Its keys are equally popular."""
        workload, start = Workload(name=name, **{"zipf": 0} | shape), self.now
        for time, is_update, key, _ in workload.events():
            self.now = start + time
            if is_update:
                self.modified[int(key)] = self.now
            else:
                self.request(int(key))
        self.now = start + workload.duration
        return self

    def request(self, key):
        self.requests[key] += 1
        since, modified = self.checked.get(key, -math.inf), self.modified.get(key, self.installed)
        if self.now - since < self.ttl:
            return
        slot, requests = self.table.track(key + 1, 0, self.now), self.requests.pop(key)
        self.checked[key] = self.now
        if modified is not None:
            updates, ago = None if modified > since else 0, self.now // 1 - modified // 1
            finding = Finding(self.now, self.now - since, requests, updates, ago, int(modified))
            self.rivals.learn(slot, finding)
        elif since > -math.inf:
            self.rivals.learn(slot, Finding(self.now, self.now - since, requests, 0, None, None))

    def outlook(self, key):
        return self.rivals.outlook(self.table.find(key + 1), self.now)

    def outlooks(self):
        return [self.outlook(key) for key in sorted(self.checked)]

    def share(self, condition):
        return sum(bool(condition(each)) for each in self.outlooks()) / len(self.checked)


def footprint(root):
    """How many references can be reached from an object, its classes and code left out."""
    seen, waiting, count = {id(root)}, [root], 0
    while waiting:
        for each in gc.get_referents(waiting.pop()):
            count += 1
            if id(each) not in seen and not callable(each):
                seen.add(id(each))
                waiting.append(each)
    return count
