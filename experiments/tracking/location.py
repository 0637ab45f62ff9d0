"""Where runs go: the store under the working folder, or what MLFLOW_TRACKING_URI names."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

import psutil
from sqlalchemy import URL, make_url

from soqn import InputError

FOLDER = "mlruns"
HOST, DEFAULT_PORT = "127.0.0.1", 5000
_RUNS_VIEW = "?workflowType=machine_learning"  # not the GenAI view


@dataclass(frozen=True)
class Location:
    """`database` is the file of a SQLite store, else None. `unsent` holds what has not reached the store yet."""

    uri: str
    database: Path | None
    unsent: Path
    is_default: bool = False

    @classmethod
    def current(cls) -> Self:
        uri = os.environ.get("MLFLOW_TRACKING_URI", "").strip()
        default = Path(FOLDER, "mlflow.db").resolve()
        if not uri or uri.startswith("sqlite:///"):
            database = Path(make_url(uri).database or ".").resolve() if uri else default
            unsent = database.with_name(f"{database.name}.unsent")
            return cls(sqlite_uri(database), database, unsent, is_default=database == default)
        if uri.startswith(("file:", "sqlite:")) or ("://" not in uri and uri != "databricks"):
            raise InputError(
                f"MLFLOW_TRACKING_URI is '{uri}', which is neither a server nor a database. "
                f"Write http://HOST:PORT or sqlite:///PATH, or unset it to use {FOLDER}/mlflow.db."
            )
        return cls(uri, None, default.with_name(_outbox_name(_without_credentials(uri))))

    @property
    def outboxes(self) -> list[Path]:
        """Version 1.0 named a server's outbox after the address as it was typed."""
        typed = () if self.database else (self.uri, self.uri.rstrip("/"), self.uri.rstrip("/") + "/")
        return list(dict.fromkeys([self.unsent, *(self.unsent.with_name(_outbox_name(uri)) for uri in typed)]))

    def require_store(self) -> None:
        if self.database and not self.database.exists():
            raise InputError(
                f"There is no MLflow store at {self}. Go to the folder where you searched, "
                "or start with: soqn optimize paper"
            )

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://"))

    def __str__(self) -> str:
        """The store's address, without the password that it may hold."""
        if self.database:
            return str(self.database)
        parts = urlsplit(self.uri)
        return parts._replace(netloc=parts.netloc.rpartition("@")[2], query="").geturl().rstrip("/")

    def how_to_open(self, experiment_id: str, run_id: str) -> str:
        page = f"/#/experiments/{experiment_id}/runs/{run_id}{_RUNS_VIEW}"
        if self.is_server:
            return f"Open {self}{page}"
        port, is_serving = self._latest_ui()
        command = "soqn ui" + f" --port {port}" * (port != DEFAULT_PORT)
        return f"{'Open' if is_serving else f'Run `{command}`, then open'} http://{HOST}:{port}{page}"

    @contextmanager
    def served_on(self, port: int) -> Iterator[None]:
        """Tells other processes where this store's UI is. The note stays, as the port is likely to be used again."""
        with suppress(OSError):
            self._ui_note.write_text(json.dumps([port, os.getpid(), psutil.Process().create_time()]))
        try:
            yield
        finally:
            with suppress(OSError):
                if self._latest_ui()[0] == port:
                    self._ui_note.write_text(json.dumps([port, os.getpid(), 0]))

    @property
    def _ui_note(self) -> Path:
        return self.unsent.with_suffix(".ui")

    def _latest_ui(self) -> tuple[int, bool]:
        """Its port, and whether its process still lives."""
        try:
            port, process_id, start = json.loads(self._ui_note.read_bytes())
        except (OSError, ValueError, TypeError):
            return DEFAULT_PORT, False
        try:
            return port, abs(psutil.Process(process_id).create_time() - start) < 2
        except psutil.Error:
            return port, False


def runs_page(port: int, experiment_id: str | None) -> str:
    return f"http://{HOST}:{port}/#/experiments{f'/{experiment_id}/runs' if experiment_id else ''}{_RUNS_VIEW}"


def _without_credentials(uri: str) -> str:
    """The same for all ways to write one server's address."""
    parts = urlsplit(uri)
    host = parts.netloc.rpartition("@")[2].lower().removesuffix({"http": ":80", "https": ":443"}.get(parts.scheme, ""))
    query = "&".join(pair for pair in parts.query.split("&") if not pair.lower().startswith(("password=", "user=")))
    return parts._replace(netloc=host, path=parts.path.rstrip("/"), query=query).geturl()


def _outbox_name(uri: str) -> str:
    return f"{hashlib.sha256(uri.encode()).hexdigest()[:12]}.unsent"


def sqlite_uri(database: Path) -> str:
    return URL.create("sqlite", database=str(database)).render_as_string()
