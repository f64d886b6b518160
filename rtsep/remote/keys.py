"""The keys in the two codes, and whose each queued song is. They outlast a restart."""

import hashlib
import hmac
import json
import os
import secrets
import threading
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import platformdirs

from rtsep.errors import RtsepError
from rtsep.files.writing import replacing

GUEST, HOST = "guest", "host"
_VERSION = 1
_KEY_BYTES = 16


def usual_key_file() -> Path:
    return platformdirs.user_state_path("rtsep") / "remote.json"


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Keys:
    """A file that cannot be read gives new keys, and one that cannot be written is done without."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self.by_role: dict[str, str] = {}
        self._owners: dict[str, str] = {}  # By a turn's id, the digest of its guest's token.
        with suppress(OSError, ValueError, TypeError, LookupError, RecursionError):
            saved = json.loads(path.read_bytes())
            keys = {role: saved["keys"][role] for role in (GUEST, HOST)}
            are_sound = all(isinstance(k, str) and len(k) >= _KEY_BYTES for k in keys.values())
            if saved["version"] == _VERSION and are_sound:
                self._owners, self.by_role = dict(saved["owners"]), keys
        if not self.by_role:
            self.renew()

    def _save(self) -> None:
        saved = {"version": _VERSION, "keys": self.by_role, "owners": self._owners}
        with suppress(RtsepError), replacing(self._path) as file:
            os.chmod(file.name, 0o600)
            file.write(json.dumps(saved).encode())

    def renew(self, roles: Collection[str] = (GUEST, HOST)) -> None:
        with self._lock:
            self.by_role = self.by_role | {r: secrets.token_urlsafe(_KEY_BYTES) for r in roles}
            self._save()

    def role_of(self, key: str) -> str | None:
        given = key.encode(errors="replace")
        matches = (r for r, own in self.by_role.items() if hmac.compare_digest(given, own.encode()))
        return next(matches, None)

    def song_id(self, path: str) -> str:
        """It tells nothing of the path to anyone who lacks the host's key."""
        return hmac.digest(self.by_role[HOST].encode(), os.fsencode(path), "sha256")[:8].hex()

    def turns_of(self, token: str) -> set[str]:
        digest = _digest(token)
        return {turn for turn, owner in self._owners.items() if owner == digest}

    def give(self, turn: str, token: str, queued: Collection[str]) -> None:
        """Note whose a new turn is, and forget those that are no longer `queued`."""
        with self._lock:
            kept = {each: owner for each, owner in self._owners.items() if each in queued}
            self._owners = kept | {turn: _digest(token)}
            self._save()
