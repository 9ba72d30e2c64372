import redis

from manual.origins import blog, until
from scene.fleet import SERVER

SLOW = True


def prepare(terminal):
    blog(terminal)
    terminal.run(f"{SERVER} --bind 127.0.0.1 --port 6379 --requirepass password --save '' &")


def in_valkey(terminal, command):
    with redis.Redis("127.0.0.1", terminal.port(6379), password="password") as server:
        server.execute_command(*command.split())
        assert "freshcache" in server.acl_users()


def once_joined(terminal, command):
    until(terminal, "curl -s http://127.0.0.1:8081/metrics | grep 'bus_up 1'")
    return terminal.run(command)


INSTEAD = {"ACL SETUSER": in_valkey, "curl": once_joined}
