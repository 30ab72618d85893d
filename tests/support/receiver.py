"""A receiver of webhooks on this machine."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace


@contextmanager
def receiver(*statuses, retry_after=None):
    """It answers with these statuses in turn, and then with 204. None is an answer that never comes."""
    calls, answers, closing = [], list(statuses), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            status = answers.pop(0) if answers else 204
            call = {"path": self.path, "headers": dict(self.headers), "body": body, "event": json.loads(body)}
            calls.append(SimpleNamespace(**call, time=time.time()))
            if status is None:
                closing.wait()
                return
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            if retry_after:
                self.send_header("Retry-After", retry_after)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield SimpleNamespace(
                url=f"http://127.0.0.1:{server.server_port}/hook", port=server.server_port, calls=calls
            )
        finally:
            closing.set()
            server.shutdown()
