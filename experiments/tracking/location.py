"""Where runs go: the store under the working folder, or what MLFLOW_TRACKING_URI names."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from sqlalchemy import URL, make_url

from soqn import InputError

FOLDER = "mlruns"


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
        return cls(uri, None, default.with_name(f"{hashlib.sha256(uri.encode()).hexdigest()[:12]}.unsent"))

    @property
    def is_server(self) -> bool:
        return self.uri.startswith(("http://", "https://"))

    def __str__(self) -> str:
        """Without the password that an address may hold."""
        if self.database:
            return str(self.database)
        parts = urlsplit(self.uri)
        return parts._replace(netloc=parts.netloc.rpartition("@")[2], query="").geturl().rstrip("/")

    def how_to_open(self, experiment_id: str, run_id: str) -> str:
        page = f"/#/experiments/{experiment_id}/runs/{run_id}?workflowType=machine_learning"  # not the GenAI view
        return f"Open {self}{page}" if self.is_server else f"Run `soqn ui`, then open http://127.0.0.1:5000{page}"


def sqlite_uri(database: Path) -> str:
    return URL.create("sqlite", database=str(database)).render_as_string()
