from freshcache.testing import PolicyContract, simulate


class TestNewsroom(PolicyContract):
    policy = "newsroom"


def test_only_the_first_reader_of_a_busy_page_waits():
    assert simulate("newsroom", [(step / 10, "get", "/", 100) for step in range(2000)]).fetches == 1
