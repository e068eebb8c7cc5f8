"""``eqflow book --serve``."""

from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import ClassVar


class _Handler(SimpleHTTPRequestHandler):
    """Browsers refuse a module of the wrong type, and Windows' registry often has it wrong."""

    extensions_map: ClassVar = {  # type: ignore[misc]
        ".js": "text/javascript",
        ".css": "text/css",
        ".html": "text/html",
        ".svg": "image/svg+xml",
        ".webp": "image/webp",
    }


def serve(folder: Path) -> None:
    """Serve a folder to this computer alone, until Ctrl-C."""
    handler = partial(_Handler, directory=str(folder))
    try:
        server = ThreadingHTTPServer(("127.0.0.1", 8000), handler)
    except OSError:
        server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
    print(f"Serving it at http://127.0.0.1:{server.server_port}/ until Ctrl-C.", flush=True)
    with server, suppress(KeyboardInterrupt):
        server.serve_forever()
