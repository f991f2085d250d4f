"""States that the broker has not taken yet: in memory for a moment, then in a bounded SQLite file."""

import sqlite3
import threading
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from daemon.storage.files import set_aside

VERSION = 1
MOST_IN_MEMORY = 2000

_APPLICATION_ID = int.from_bytes(b"moxd")
_TRIM_SHARE = 0.02


class _UnknownFormatError(sqlite3.DatabaseError):
    pass


class Backlog:
    """`add` never touches the disk, and no file exists until a `flush` finds something to keep.

    No method raises. `trouble` says what is wrong with the disk, and memory then holds what it can.
    """

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self.trouble: str | None = None
        self.dropped = 0
        self.stored_bytes = 0
        self._path = folder / "backlog.sqlite"
        self._most_bytes = most_bytes
        self._waiting: deque[bytes] = deque()
        self._waiting_lock = threading.Lock()
        self._disk_lock = threading.Lock()
        self._database: sqlite3.Connection | None = None
        self._stored = 0
        self._taken_up_to = 0
        self._delivered: set[int] = set()
        with self._disk():
            if self._path.exists():
                self._opened()

    def __len__(self) -> int:
        return len(self._waiting) + max(self._stored - len(self._delivered), 0)

    def add(self, payload: bytes) -> None:
        with self._waiting_lock:
            self._waiting.append(payload)
            self._bound_memory()

    def take(self, most: int) -> list[tuple[int | None, bytes]]:
        """The oldest states not yet taken. One with a key stays stored until it is `delivered`."""
        if self._disk_lock.locked():  # a slow card must not hold up the live states
            return []
        with self._disk():
            if self._database and self._stored:
                query = "SELECT id, payload FROM states WHERE id > ? ORDER BY id LIMIT ?"
                if rows := self._database.execute(query, (self._taken_up_to, most)).fetchall():
                    self._taken_up_to = rows[-1][0]
                    return [(key, zlib.decompress(packed)) for key, packed in rows if key not in self._delivered]
        with self._waiting_lock:
            return [(None, self._waiting.popleft()) for _ in range(min(most, len(self._waiting)))]

    def delivered(self, key: int) -> None:
        self._delivered.add(key)

    def rewind(self) -> None:
        """The connection is gone, so whatever was taken and not delivered is to be taken again."""
        self._taken_up_to = 0

    def flush(self) -> None:
        """One transaction for everything since the last."""
        if not (self._waiting or self._delivered):
            return
        with self._waiting_lock:
            batch, self._waiting = self._waiting, deque()
        delivered = self._delivered.copy()
        with self._disk():
            with self._opened() as database:
                deleted = database.executemany("DELETE FROM states WHERE id = ?", [(key,) for key in delivered])
                removed = deleted.rowcount if delivered else 0
                database.executemany(
                    "INSERT INTO states (payload) VALUES (?)", [(zlib.compress(each),) for each in batch]
                )
                trimmed = self._trim(database, self._stored - removed + len(batch))
            self._stored += len(batch) - removed - trimmed
            self.dropped += trimmed
            self.stored_bytes, self.trouble = _used_bytes(database), None
            self._delivered -= delivered
            batch.clear()
        with self._waiting_lock:
            self._waiting.extendleft(reversed(batch))
            self._bound_memory()

    def close(self) -> None:
        self.flush()
        with self._disk_lock:
            self._forget_file()

    def _bound_memory(self) -> None:
        while len(self._waiting) > MOST_IN_MEMORY:
            self._waiting.popleft()
            self.dropped += 1

    def _trim(self, database: sqlite3.Connection, stored: int) -> int:
        trimmed = 0
        while trimmed < stored and _used_bytes(database) > self._most_bytes:
            oldest = "DELETE FROM states WHERE id IN (SELECT id FROM states ORDER BY id LIMIT ?)"
            trimmed += max(database.execute(oldest, (1 + int(_TRIM_SHARE * stored),)).rowcount, 1)
        return trimmed

    def _opened(self) -> sqlite3.Connection:
        if self._database is None:
            self._database = database = sqlite3.connect(self._path, check_same_thread=False)
            marks = [database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")]
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.executescript(
                    f"""PRAGMA auto_vacuum = FULL; BEGIN;
                    PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {VERSION};
                    CREATE TABLE states (id INTEGER PRIMARY KEY AUTOINCREMENT, payload BLOB NOT NULL); COMMIT;"""
                )
            elif marks != [_APPLICATION_ID, VERSION]:
                raise _UnknownFormatError(f"it is not a backlog of format version {VERSION}")
            self._stored = database.execute("SELECT COUNT(*) FROM states").fetchone()[0]
            self.stored_bytes = _used_bytes(database)
        return self._database

    @contextmanager
    def _disk(self) -> Iterator[None]:
        with self._disk_lock:
            try:
                yield
            except sqlite3.OperationalError as error:  # full, read-only or failing: the file itself is sound
                self.trouble = f"cannot use {self._path}: {error}"
                if not self._stored:
                    self._forget_file()
            except (sqlite3.DatabaseError, zlib.error) as error:
                self._forget_file()
                self._stored = self._taken_up_to = self.stored_bytes = 0
                self._delivered.clear()
                self.trouble = f"{self._path} is damaged: {error}"
                with suppress(OSError):
                    self.trouble += f". It is kept as {set_aside(self._path).name}."
            except OSError as error:
                self.trouble = f"cannot use {self._path}: {error}"

    def _forget_file(self) -> None:
        database, self._database = self._database, None
        if database:
            database.close()


def _used_bytes(database: sqlite3.Connection) -> int:
    pages, free, size = (
        database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)
