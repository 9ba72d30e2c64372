"""The W3C extended format, in which a `#Fields:` line names the columns: CloudFront and IIS."""

import re
from collections.abc import Sequence

from .visits import Fields, Format

HEADING = re.compile(r"#\s*Fields:", re.IGNORECASE)
_TWICE_ESCAPED = re.compile(r"%25(?=[0-9A-Fa-f]{2})")


def w3c(sample: Sequence[str]) -> Format:
    cloudfront = any("x-edge-" in line.lower() for line in sample if HEADING.match(line))
    iis = any("Internet Information Services" in line for line in sample if line[:1] == "#")
    names: list[str] = []

    def fields(line: str) -> Fields | None:
        line = line.lstrip("\ufeff")
        if line.startswith("#"):
            if heading := HEADING.match(line):  # IIS writes it again when the columns change
                names[:] = line[heading.end() :].lower().split()
            return None
        values = line.split("\t") if "\t" in line else line.split()
        if len(values) != len(names) or not names:
            raise ValueError(f"{len(values)} fields where the #Fields line names {len(names)}")
        row = dict(zip(names, values, strict=True))
        url, query = row.get("cs-uri-stem") or row.get("cs-uri"), row.get("cs-uri-query", "")
        if url is None or "date" not in row or "time" not in row:
            raise ValueError("the #Fields line lacks date, time or cs-uri-stem")
        if cloudfront:
            url, query = _TWICE_ESCAPED.sub("%", url), _TWICE_ESCAPED.sub("%", query)
        size, coding = row.get("sc-content-len", "-"), row.get("sc(content-encoding)")
        if size == "-":
            size, coding = row.get("sc-bytes", "-"), f"{coding} with its head"
        return (
            f"{row['date']} {row['time']}",
            None,
            row.get("cs-method"),
            row.get("x-host-header") or row.get("cs-host") or row.get("cs(host)"),
            url,
            query,
            row.get("sc-status"),
            size,
            row.get("sc(etag)") or row.get("etag"),
            (row.get("sc(last-modified)") or row.get("last-modified", "")).replace("+", " "),
            coding,
            row.get("x-edge-result-type"),
            None,
            row.get("time-to-first-byte") or row.get("time-taken"),
        )

    title = "CloudFront" if cloudfront else "IIS" if iis else "W3C extended"
    return Format(title, fields, 1 if cloudfront else 1000)
