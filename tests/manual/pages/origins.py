from manual.origins import blog

SLOW = True


def prepare(terminal):
    for port in (8000, 8001, 8002):
        blog(terminal, port)
