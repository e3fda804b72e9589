"""A small HTTP server on loopback, with faults that a test can queue."""

import json
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs, unquote, urlparse


class Request(NamedTuple):
    method: str
    path: str
    query: dict
    headers: dict
    body: bytes


class StandIn:
    """Subclasses give `answer(request) -> (status, body[, headers])`."""

    def __init__(self):
        self.requests, self.errors = [], []
        self._faults, self._stalls = [], []
        self.is_stalling, self._released = threading.Event(), threading.Event()
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def respond(self):
                url, length = urlparse(self.path), int(self.headers.get("Content-Length", 0))
                request = Request(
                    self.command, unquote(url.path), parse_qs(url.query), self.headers, self.rfile.read(length)
                )
                status, body, *headers = stand_in._handle(request)
                data = body.encode() if isinstance(body, str) else json.dumps(body).encode()
                try:
                    self.send_response(status)
                    for name, value in {
                        "Content-Type": "application/json",
                        "Content-Length": len(data),
                        **dict(*headers),
                    }.items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(data)
                except OSError:
                    pass  # The test has killed the client.

            do_GET = do_POST = do_PUT = respond

            def log_message(self, *arguments):
                pass

        self._lock = threading.Lock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        # A call that was given up must end while the SDK still points here.
        self.release()
        self.wait_for_calls()
        self._server.shutdown()
        self._server.server_close()
        assert not self.errors, self.errors[0]

    def fail(self, method, path, reply, times=1, after_accepting=False, skip=0):
        """Answer the next matching requests with `reply`, which may be a function to call."""
        self._faults += [(method, path, None, False)] * skip + [(method, path, reply, after_accepting)] * times

    def recover(self):
        self._faults.clear()

    def stall(self, method, path, times=1, skip=0):
        """Leave the next matching requests unanswered until `release`."""
        self._stalls += [(method, path, False)] * skip + [(method, path, True)] * times

    def release(self):
        self._released.set()

    def wait_for_calls(self):
        for thread in threading.enumerate():
            if thread.name == "qlbmc-call":
                thread.join(60)
                assert not thread.is_alive()

    def _handle(self, request):
        if stall := next((stall for stall in self._stalls if stall[:2] == request[:2]), None):
            self._stalls.remove(stall)
            if stall[2]:
                self.is_stalling.set()
                self._released.wait()
        with self._lock:
            self.requests.append(request)
            fault = next((fault for fault in self._faults if fault[:2] == request[:2]), None)
            if fault:
                self._faults.remove(fault)
            try:
                if not fault or fault[2] is None:
                    return self.answer(request)
                if fault[3]:
                    self.answer(request)
                return fault[2]() if callable(fault[2]) else fault[2]
            except Exception:
                self.errors.append(traceback.format_exc())
                return 400, {"message": "the stand-in rejects this request"}
