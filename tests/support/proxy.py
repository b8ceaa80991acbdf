"""A loopback relay in front of a test's own server, which can cut connections in mid-reply."""

import socket
import threading
from contextlib import suppress


class Proxy:
    def __init__(self, port):
        self._target = ("127.0.0.1", port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self._listener.getsockname()[1]}"
        self.cuts = 0
        self._marker, self._pending = b"", 0
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self, count=1, after=b""):
        """Break off the next ``count`` replies to requests that contain ``after``."""
        self._marker, self._pending = after, count

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        _close(self._listener)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                for end in (near, far):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                marked = threading.Event()
                for target in (self._requests, self._replies):
                    threading.Thread(target=target, args=[near, far, marked], daemon=True).start()

    def _requests(self, near, far, marked):
        with suppress(OSError):
            while data := near.recv(1 << 16):
                if self._pending and self._marker in data:
                    marked.set()
                far.sendall(data)
        _close(near, far)

    def _replies(self, near, far, marked):
        with suppress(OSError):
            while data := far.recv(1 << 16):
                with self._lock:
                    cutting = marked.is_set() and self._pending > 0 and b"NOSCRIPT" not in data
                    marked.clear()
                    self._pending -= cutting
                    self.cuts += cutting
                near.sendall(data[: len(data) // 2] if cutting else data)
                if cutting:
                    break
        _close(near, far)


def _close(*ends):
    for end in ends:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
        end.close()
