"""A stand-in for all providers. It lists one airport, which has no reports, and is otherwise busy."""

import json
import threading
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

AIRPORT = {
    "geometry": {"coordinates": [-0.69, 44.83]},
    "properties": {"sid": "LFBD", "sname": "<img src=x>", "elevation": 47, "archive_begin": "1973-01-01"},
}
REPLIES = {
    "/geojson/network.py": json.dumps({"features": [AIRPORT]}),
    "/cgi-bin/request/asos.py": "station,valid,metar\n",
}
BUSY = json.dumps({"detail": "busy <script>window.hacked=1</script>"})


class Handler(BaseHTTPRequestHandler):
    # The seconds for which a client may stay silent.
    timeout = 240

    def do_GET(self) -> None:
        self.rfile.read(int(self.headers.get("content-length", 0)))
        body = REPLIES.get(self.path.split("?")[0])
        self.send_response(200 if body else 503)
        self.end_headers()
        self.wfile.write((body or BUSY).encode())

    def do_POST(self) -> None:
        self.do_GET()

    def log_message(self, *_: object) -> None:
        pass


@cache
def feed_urls() -> str:
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    providers = ["dynamical", "open-meteo", "iem", "dwd", "ogimet"]
    return ",".join(f"{name}=http://127.0.0.1:{server.server_port}" for name in providers)
