"""Real MLflow stores and servers, and what they hold, read through MLflow's own client."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from soqn.experiments.tracking.client import Client, MlflowClient
from soqn.experiments.tracking.location import Location, sqlite_uri


@cache
def _empty_store():
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "mlflow.db")
        Client(Location(sqlite_uri(file), file, Path(folder)))
        return file.read_bytes()


def place_store(folder="."):
    """A copy of an empty store, since making one takes seconds."""
    file = Path(folder, "mlruns", "mlflow.db")
    file.parent.mkdir(parents=True)
    file.write_bytes(_empty_store())
    return file


class Logged:
    """The runs of one experiment."""

    def __init__(self, experiment, folder="."):
        self.client = MlflowClient(sqlite_uri(Path(folder, "mlruns", "mlflow.db").resolve()))
        found = self.client.get_experiment_by_name(experiment)
        self.runs = list(self.client.search_runs([found.experiment_id], order_by=["start_time"])) if found else []
        self.children = [run for run in self.runs if "mlflow.parentRunId" in run.data.tags]
        self.parents = [run for run in self.runs if "mlflow.parentRunId" not in run.data.tags]
        self.statuses = [run.info.status for run in self.runs]

    def history(self, run, key):
        return sorted((point.step, point.value) for point in self.client.get_metric_history(run.info.run_id, key))

    def artifact(self, run, name):
        with tempfile.TemporaryDirectory() as folder:
            return Path(self.client.download_artifacts(run.info.run_id, name, folder)).read_bytes()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return outcome


def kill_family(process):
    """A process that a test started, and its children, as by kill -9."""
    if process.poll() is None:
        for member in [*psutil.Process(process.pid).children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


@contextmanager
def started(*arguments, **options):
    """Python with these arguments, ended with the block."""
    process = subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options)
    try:
        yield process
    finally:
        kill_family(process)


@contextmanager
def tracking_server(folder, port):
    """On the store in `folder`."""
    environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}
    store = sqlite_uri(Path(folder, "mlruns", "mlflow.db").resolve())
    command = f"-m mlflow server --host 127.0.0.1 --port {port} --workers 1 --backend-store-uri".split()
    with started(*command, store, cwd=folder, env=environment) as server:
        wait_until(lambda: answers(port) or server.poll() is not None)
        yield server
