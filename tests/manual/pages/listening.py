import trustme

from manual.origins import files

SLOW = True


def prepare(terminal):
    (files(terminal) / "index.html").write_text("Hello")
    issued = trustme.CA().issue_cert("site.test")
    issued.cert_chain_pems[0].write_to_path(terminal.path("/etc/freshcache/site.pem"))
    issued.private_key_pem.write_to_path(terminal.path("/etc/freshcache/site.key"))
