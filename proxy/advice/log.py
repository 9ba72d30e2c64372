"""Says in the log, once for each config, what to set when the cache is of little use."""

import logging
from collections.abc import Awaitable, Callable

from .report import Report

log = logging.getLogger("freshcache")
ENOUGH = 20
"""Requests that it takes to say so."""


class Complaint:
    def __init__(self, report: Callable[[], Awaitable[Report]]) -> None:
        self._report = report
        self._made_of: object = None
        self._considered_at = 0.0

    async def consider(self, config: object, origin_requests: float) -> None:
        """The workers are asked only if the origin has been, since the last time."""
        if config is not self._made_of and origin_requests > self._considered_at:
            self._considered_at = origin_requests
            if _complain(await self._report()):
                self._made_of = config


def _complain(report: Report) -> bool:
    """Returns whether there was something to say."""
    if report.requests < ENOUGH or not report.causes:
        return False
    curable = [cause for cause in report.causes if cause.config]
    if curable and 2 * sum(cause.count for cause in curable) >= report.requests:
        cause = curable[0]
    elif report.origin_requests >= report.requests and not report.causes[0].expected:
        cause = report.causes[0]
    else:
        return False
    where = "" if cause.route in ("", "default") else f" (route {cause.route})"
    log.warning(
        "%d of the last %d requests reached the origin. %s%s. %s%s The dashboard has more.",
        min(report.origin_requests, report.requests),
        report.requests,
        cause.title,
        where,
        cause.advice,
        f" Set {' and '.join(cause.lines)}." if cause.lines else "",
    )
    return True
