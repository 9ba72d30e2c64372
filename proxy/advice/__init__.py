"""Why requests reach the origin, and which setting would help.

In each worker a `Witness` is told of every such request and keeps `Evidence`. The admin port adds
up the workers' evidence and turns it into a report.
"""
