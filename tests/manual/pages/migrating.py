from manual.origins import becomes_a_hit, blog, cache_status

SLOW = True
prepare = blog


def verify(terminal):
    assert becomes_a_hit(terminal)
    assert "fwd=bypass" in cache_status(terminal, "/admin/")
    assert "fwd=bypass" in cache_status(terminal, options="-b sessionid=1")
