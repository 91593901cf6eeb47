"""A reverse proxy that serves a coordinator under a prefix, and can misbehave as real ones do."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

PREFIX = "/tools/gradfan"
_NOT_PASSED_ON = ("connection", "content-length", "transfer-encoding", "content-encoding")


class Proxy(ThreadingHTTPServer):
    """`fault` is None, "hang up", "bad gateway", or "lose answers" to the POSTs that it passes on."""

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Forward)
        self.client = httpx.Client(base_url=target, trust_env=False, timeout=60)
        self.url = f"http://127.0.0.1:{self.server_port}{PREFIX}/"
        self.fault = None
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()
        self.client.close()

    def handle_error(self, request, client_address):
        """The browser hangs up on whatever is under way when its tab closes."""


class _Forward(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.server.fault == "hang up":
            return
        if self.server.fault == "bad gateway" or not self.path.startswith(PREFIX):
            self.send_error(502)
            return
        path = self.path.removeprefix(PREFIX)
        answer = self.server.client.request(self.command, path, headers=self.headers.items(), content=body)
        if self.server.fault == "lose answers" and self.command == "POST":
            return
        self.send_response(answer.status_code)
        for name, value in answer.headers.items():
            if name not in _NOT_PASSED_ON:
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(answer.content)

    do_POST = do_GET

    def log_message(self, *arguments):
        """Keeps requests out of the test's output."""
