"""Sweeps on a real Dask scheduler with two workers, each a process of its own on loopback."""

import json
import math
import socket
import subprocess
import sys
from concurrent.futures import CancelledError
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import MagicMock, Mock

import pytest

import certify
from certify import InputError
from certify.runs.results import Status
from certify.sweeps import workers as backend

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass
class Cluster:
    scheduler: subprocess.Popen
    workers: dict
    client: object
    address: str


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """The workers run in another folder than the sweep, so its relative paths mean nothing to them."""
    (remote := tmp_path / "remote").mkdir()
    monkeypatch.chdir(tmp_path)
    contact = ["--scheduler-file", str(remote / "scheduler.json")]
    processes = []

    def start(program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *contact, *arguments]
        processes.append(subprocess.Popen(command, cwd=remote, stderr=subprocess.DEVNULL))
        return processes[-1]

    try:
        scheduler = start("scheduler", "--port", "0")
        workers = {name: start("worker", "--no-nanny", "--nthreads", "1", "--name", name) for name in "ab"}
        with distributed.Client(scheduler_file=contact[1], timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield Cluster(scheduler, workers, client, client.scheduler.address)
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_sweep_survives_one_worker_and_says_when_all_have_gone(cluster, monkeypatch):
    Path("good.json").write_text(json.dumps({"A": -1, "D": 1, "sigma": 1}))
    gammas = [2 + k / 4 for k in range(12)]
    killed = []

    def kill_a_busy_worker(progress):
        busy = [address for address, tasks in cluster.client.processing().items() if tasks]
        if progress.fraction > 0 and busy and not killed:
            killed.append(cluster.client.scheduler_info()["workers"][busy[0]]["name"])
            cluster.workers[killed[0]].kill()

    def sweep(gammas, progress=None):
        files, options = ["good.json", "missing.toml"], {"out": "s.json", "weighted": False}
        return certify.sweep("check", files, gammas=gammas, scheduler=cluster.address, progress=progress, **options)

    rows = sweep(gammas, kill_a_busy_worker).rows
    assert killed
    assert len(cluster.client.nthreads()) == 1
    assert [row["verdict"] for row in rows] == ["theorems apply"] * 12 + ["bad input"] * 12
    for row, gamma in zip(rows, gammas, strict=False):
        assert row["sharp_alpha"] == pytest.approx(2 * math.sqrt(1 - gamma**-2), rel=1e-3)
        assert certify.verify(Path(row["folder"], "certificate.json")).valid

    for worker in cluster.workers.values():
        worker.kill()
    monkeypatch.setattr(backend, "SECONDS_WITHOUT_WORKERS", 0.2)
    again = sweep([*gammas, 9])
    assert (again.reused, again.rows[12]["verdict"]) == (12, "not run")
    assert "no workers" in again.stopped

    def kill_the_scheduler(progress):
        if progress.message.startswith("1 of"):  # The run at γ = 9 has been sent, and the next is reused.
            cluster.scheduler.kill()
            cluster.scheduler.wait()

    monkeypatch.setattr(backend, "CONNECT_SECONDS", 1)
    again = sweep([9, 2], kill_the_scheduler)
    assert (again.rows[0]["verdict"], again.rows[1]["reused"]) == ("not run", True)
    assert "has gone" in again.stopped


@pytest.mark.parametrize(
    ("status", "error", "verdict"),
    [("cancelled", CancelledError, "not run"), ("finished", OSError, "not run"), ("error", OSError, "failed")],
)
def test_a_run_has_failed_only_if_the_fault_was_its_own(status, error, verdict, tmp_path, monkeypatch):
    client = MagicMock(**{"nthreads.return_value": {"a": 1}})
    client.submit.return_value = Mock(status=status, **{"result.side_effect": error, "exception.return_value": error()})
    monkeypatch.setattr(backend, "_connected", lambda _: nullcontext(client))
    result = certify.sweep("check", "scalar", out=tmp_path / "s.json", scheduler="a mock")
    assert (result.rows[0]["verdict"], result.status) == (verdict, Status.UNDECIDED)
    assert ("has gone" in result.stopped) == (verdict == "not run")


def test_an_address_with_no_scheduler_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(backend, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            certify.sweep("check", "planar", out=tmp_path, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_without_dask_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="needs Dask"):
        certify.sweep("check", "planar", out=tmp_path, scheduler="unused")
