"""Says how to mend a file that is not TOML. No hint repeats a value, which may be a secret."""

import re

_HINTS = (
    (r".*[“”‘’].*", "use straight quotes"),
    (r"```.*", "delete the lines that start with ```"),
    (r".*[\xa0\u200b\u202f\ufeff].*", "the line has a no-break or invisible space; type it anew"),
    (r"\[routes\].*", "write [[routes]], in double brackets, above each route"),
    (r"\[\[routes\]\].*", "write [[routes]] above each route, and name `routes` nowhere else"),
    (r"(?:- +)?([\w.-]+) *:.*", "write {} = value; this file is TOML, not YAML"),
    (r"(?:;|//).*", "a comment starts with #"),
    (r"[\w.-]+ *= *(?:True|False|TRUE|FALSE|yes|no|on|off)\b.*", "write true or false"),
    (r"([\w.-]+) *= *(?:#.*)?", "{} has no value"),
    (r'.*"[^"]*\\[^"\\nt].*', "put text that holds a backslash in 'single quotes'"),
    (r"([\w.-]+) *= *\d+(?:,\d+)+ *(?:#.*)?", "write the number for {} without commas"),
    (r"([\w.-]+) *= *[^\s\"'\[{].*", 'put the value in quotes, as in {} = "..."'),
    (r"([\w.-]+) *= *\[ *[^\s\"'\]{].*", 'put each value in quotes, as in {} = ["...", "..."]'),
    (r"([\w.-]+) *= *\"[^\"]*\" *,.*", 'put a list in brackets, as in {} = ["...", "..."]'),
    (r"([\w.-]+) +[^=\s][^=]*", "write {} = value"),
)


def hint(text: str, error: str) -> str:
    """What to add to tomllib's message, or ""."""
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", error)
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:500]
    if error.startswith("Cannot overwrite") and not line.startswith("["):
        return "; this key is set twice in one table"
    for pattern, advice in _HINTS:
        if match := re.fullmatch(pattern, line):
            return "; " + advice.format(*match.groups())
    return "; each table may stand only once" if "twice" in error else ""
