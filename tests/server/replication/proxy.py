"""A TCP link on loopback that can be cut, slowed or made to alter what it carries."""

import socket
import threading
import time
from contextlib import suppress


class Proxy:
    def __init__(self, target):
        self._target, self._sockets = _pair(target), set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._is_whole = threading.Event()
        self._is_whole.set()
        self.bytes_per_second = None
        self.alter = lambda data: data
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """As in a partition: nothing is refused, and what was sent arrives once it heals."""
        self._is_whole.clear()

    def heal(self):
        self.bytes_per_second = None
        self._is_whole.set()

    def close(self):
        self._end(self._listener, *list(self._sockets))
        self.heal()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                self._sockets |= {near, far}
                for ends in (near, far), (far, near):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(65_536)) and self._is_whole.wait():
                if rate := self.bytes_per_second:
                    time.sleep(len(data) / rate)
                sink.sendall(self.alter(data))
        self._is_whole.wait()
        self._end(source, sink)

    def _end(self, *sockets):
        for one in sockets:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()
            self._sockets.discard(one)


def _pair(address):
    host, port = address.split(":")
    return host, int(port)
