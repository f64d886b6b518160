"""Makes this rtsep look like one from an installer, whose extras come from a server on loopback."""

import hashlib
import json
import os
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from rtsep.session import extras
from rtsep.system import installation

WHEELS = {"studio": ("shared_part", "studio_part"), "lyrics": ("shared_part", "lyrics_part")}


class _Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        self.server.asked.append(self.path)


def _write_wheel(folder, name):
    with zipfile.ZipFile(path := folder / f"{name}.whl", "w") as wheel:
        wheel.writestr(f"{name}/__init__.py", f"NAME = {name!r}")
        wheel.writestr(f"{name}/weights", np.random.default_rng(0).bytes(1_000_000))
        wheel.writestr(f"{name}-1.data/platlib/{name}_compiled.py", "")
        wheel.writestr(f"{name}-1.data/scripts/{name}_script.py", "")
    return path.read_bytes()


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The server. Its `folder` has the wheels, and `asked` the requests. No model is needed."""
    folder = tmp_path / "server"
    folder.mkdir()
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(_Handler, directory=folder))
    server.folder, server.asked = folder, []

    def listing(name):
        content = _write_wheel(folder, name)
        url = f"http://127.0.0.1:{server.server_port}/{name}.whl"
        digest = hashlib.sha256(content).hexdigest()
        return {"name": name, "url": url, "size": len(content), "sha256": digest}

    listed = {name: listing(name) for names in WHEELS.values() for name in names}
    manifest = {extra: [listed[name] for name in names] for extra, names in WHEELS.items()}
    path = tmp_path / installation.MANIFEST_NAME
    path.write_text(json.dumps({"version": 1, "extras": manifest}))
    monkeypatch.setattr(installation, "_manifest_path", lambda: path)
    monkeypatch.setattr(installation, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(extras, "_missing_models", lambda _: [])
    monkeypatch.setattr(sys, "path", list(sys.path))
    environment = dict(os.environ)
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()
    os.environ.clear()
    os.environ.update(environment)
