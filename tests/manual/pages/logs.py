"""One log in each of the forms that the page shows."""

import json

from scene.logs import START, lines, visits


def prepare(terminal):
    own = lines(lambda v: f'{START + v.time}.000 {v.host} "{v.request}" {v.status} {v.size} -')
    other = lines(lambda v: json.dumps({"at": v.iso, "page": {"path": v.url}, "answer": v.status}))
    terminal.write("access.log", own(visits(40)))
    terminal.write("app.jsonl", other(visits(40)))
