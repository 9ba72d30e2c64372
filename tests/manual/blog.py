"""Answers any path as WordPress would: no lifetime, no validator, and a random number in the page."""

import random
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PAGE = """<!doctype html><meta name="generator" content="WordPress 6.1"><title>A blog</title>
<p>{text}</p><form><input type="hidden" name="ak_js" value="{number}"></form>
"""
numbers = random.Random(0)


class Blog(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        body = PAGE.format(text="Some words. " * 200, number=numbers.randrange(100, 999)).encode()
        self.send_response(200)
        self.send_header("Content-Type", "text/html; charset=UTF-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Surrogate-Key", "author-7")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[-1])), Blog).serve_forever()
