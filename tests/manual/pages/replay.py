"""A day of a small news site's nginx log, rotated twice, and the edits that its CMS recorded."""

import gzip
import random

from scene.logs import START, Visit, combined, lines

FIGURES_VARY = True
SLOW = True


def prepare(terminal):
    rng, visits, edits = random.Random(1), [], ["time,key"]
    sizes = {f"/{part}/{n}": 9000 for part in ("news", "archive", "docs") for n in range(12)}
    for time in range(0, 86_400, 10):
        url = rng.choice(list(sizes))
        if url.startswith("/news/") and rng.random() < 0.1:
            sizes[url] += rng.randrange(20, 200)
            edits.append(f"{START + time},{url}")
        visits.append(Visit(time, url, sizes[url]))
    write = lines(combined)
    terminal.path("access.log.2.gz").write_bytes(gzip.compress(write(visits[:3000]).encode()))
    terminal.write("access.log.1", write(visits[3000:6000]))
    terminal.write("access.log", write(visits[6000:]))
    terminal.write("updates.csv", "\n".join(edits))


def verify(terminal):
    assert "fewer origin requests" in terminal.path("report.html").read_text()
