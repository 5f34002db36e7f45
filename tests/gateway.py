"""A gateway on loopback in front of a real server, which refuses or delays chosen requests."""

import re
import socket
import threading
import time
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from urllib.parse import urlsplit

REQUEST = re.compile(rb"([A-Z]+ \S+) HTTP/1\.1\r\n")
REFUSAL = "HTTP/1.1 {} No\r\nRetry-After: 1\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"


class Gateway(ThreadingTCPServer):
    """`rule` gets a line such as `GET /api/hello`, and returns a status to answer with, or None.

    `seen` has the time and the line of each request.
    """

    daemon_threads = True

    def __init__(self, server_url, rule):
        super().__init__(("127.0.0.1", 0), Relay)
        self.server_port, self.rule, self.seen = urlsplit(server_url).port, rule, []
        self.url = f"http://127.0.0.1:{self.server_address[1]}"


class Relay(BaseRequestHandler):
    def handle(self):
        gateway, near = self.server, self.request
        with suppress(OSError), socket.socket() as far:
            far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = threading.Thread(target=copy, args=(far, near), daemon=True)
            while data := near.recv(2**16):
                if request := REQUEST.match(data):
                    gateway.seen.append((time.monotonic(), request[1].decode()))
                    if status := gateway.rule(request[1].decode()):
                        near.sendall(REFUSAL.format(status).encode())
                        while near.recv(2**16):  # Closing on an unread body would be a reset.
                            pass
                        return
                if answers.ident is None:
                    far.connect(("127.0.0.1", gateway.server_port))
                    answers.start()
                far.sendall(data)


def copy(far, near):
    with suppress(OSError):
        while data := far.recv(2**16):
            near.sendall(data)
        near.shutdown(socket.SHUT_RDWR)


@contextmanager
def gateway(rule, server_url=""):
    """Without a server, `rule` must answer every request."""
    with Gateway(server_url, rule) as started:
        threading.Thread(target=started.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield started
        finally:
            started.shutdown()


def in_turn(*statuses, then=None):
    """A rule that answers with each of `statuses` once."""
    remaining = iter(statuses)
    return lambda _: next(remaining, then)
