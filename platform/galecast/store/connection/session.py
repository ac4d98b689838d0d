"""One transaction, with the few ways in which the store's modules talk to PostgreSQL."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import IntEnum
from types import SimpleNamespace
from typing import Any

import psycopg2
from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError

from galecast.store.connection import binary, stalls
from galecast.store.connection.outages import OutageError


class Lock(IntEnum):
    """Advisory locks, held to the end of a transaction."""

    MIGRATION = 1
    IMPORT = 2
    VERSIONS = 3
    FORECAST = 4
    SCORING = 5


class Session:
    """Parameters are written `:name`, and always travel apart from the SQL."""

    def __init__(self, connection: Connection, lock_wait: int) -> None:
        self.connection = connection
        self._lock_wait = lock_wait

    def run(self, sql: str, **parameters: Any) -> int:
        """Execute a statement, and return the number of rows affected."""
        return self.connection.execute(text(sql), parameters).rowcount

    def run_many(self, sql: str, rows: Sequence[Mapping[str, Any]]) -> None:
        """Execute a statement once for each set of parameters."""
        if rows:
            self.connection.execute(text(sql), rows)

    def rows(self, sql: str, **parameters: Any) -> Sequence[Any]:
        """Every row of a query; columns are attributes."""
        return self.connection.execute(text(sql), parameters).all()

    def row(self, sql: str, **parameters: Any) -> Any:
        """The first row, or None."""
        return self.connection.execute(text(sql), parameters).first()

    def value(self, sql: str, **parameters: Any) -> Any:
        """The first value of the first row, or None."""
        return self.connection.execute(text(sql), parameters).scalar()

    def column(self, sql: str, **parameters: Any) -> list[Any]:
        """The first value of every row."""
        return list(self.connection.execute(text(sql), parameters).scalars())

    def lock(self, lock: Lock) -> None:
        """Wait for the lock, within the transaction's bound. A holder that has frozen is ended."""
        deadline = time.monotonic() + self._lock_wait
        while not (self.try_lock(lock) or self._queue_for(lock)):
            stalls.end_silent(self.connection, int(lock))
            if time.monotonic() > deadline:
                raise OutageError(
                    f"Other work has held the {lock.name.lower()} lock for over "
                    f"{self._lock_wait} s. Nothing was changed; try again later."
                )

    def _queue_for(self, lock: Lock) -> bool:
        try:
            with self.connection.begin_nested():
                self.run(
                    f"""SET LOCAL lock_timeout = '3s';
                    SELECT pg_advisory_xact_lock({stalls.LOCK_SPACE}, {lock:d});
                    SET LOCAL lock_timeout = '{self._lock_wait:d}s'"""
                )
        except DBAPIError as error:
            if not isinstance(error.orig, psycopg2.errors.LockNotAvailable):
                raise
            return False
        return True

    def try_lock(self, lock: Lock) -> bool:
        """Take the lock if it is free, and say whether it was."""
        sql = "SELECT pg_try_advisory_xact_lock(:space, :key)"
        return bool(self.value(sql, space=stalls.LOCK_SPACE, key=int(lock)))

    def is_pooled(self) -> bool:
        """Whether a pooler such as PgBouncer stands in between; it makes up the backend's id."""
        return bool(
            self.value("SELECT pg_backend_pid()") != self.cursor().connection.info.backend_pid
        )

    def cursor(self) -> Any:
        """The driver's own cursor, inside this transaction."""
        return self.connection.connection.cursor()

    def copy_in(self, table: str, batches: Iterable[Mapping[str, binary.Column]]) -> None:
        """Bulk insert; the batches' keys are the columns."""
        if listed := list(batches):
            sql = f"COPY {table} ({', '.join(listed[0])}) FROM STDIN BINARY"
            body = _Body(binary.encode(listed))
            try:
                self.cursor().copy_expert(sql, body)
            except psycopg2.Error:
                if body.failure:
                    raise body.failure from None
                raise

    def copy_out(
        self, kinds: Mapping[str, str], source: str, **parameters: Any
    ) -> Iterator[binary.Batch]:
        """The columns `kinds` of `source`, which is a query from the word after FROM on."""
        cursor, messages = self.cursor(), list[bytes]()
        query = str(text(f"SELECT {', '.join(kinds)} FROM {source}").compile(self.connection))
        sql = cursor.mogrify(f"COPY ({query}) TO STDOUT BINARY", parameters)
        cursor.copy_expert(sql, SimpleNamespace(write=messages.append))
        return binary.decode(messages, kinds)


class _Body:
    """Pieces as the file that the driver sends in a COPY.

    The driver turns whatever `read` raises, even Ctrl-C, into a cancelled query; see `failure`.
    """

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces = pieces
        self.failure: BaseException | None = None

    def read(self, _size: int) -> bytes:
        try:
            return next(self._pieces, b"")
        except BaseException as error:
            self.failure = error
            raise
