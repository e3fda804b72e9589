import gc
import ipaddress
import math
import os
import socket
from typing import NamedTuple

import pytest

from qlbm_compiler.cli import _console, main

os.environ[NO_METADATA := "AWS_EC2_METADATA_DISABLED"] = "true"  # Between tests too.
# A short search finds a route that is as exact as any. Tests of how good a route is ask for `full_routing`.
os.environ[ROUTING_EFFORT := "QLBMC_ROUTING_EFFORT"] = "50"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def pytest_collection_finish():
    """Spare the garbage collector from walking the imported SDKs again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def _no_accounts_and_no_network(monkeypatch, tmp_path):
    """Hide the user's credentials and job records, and fail any test that dials beyond loopback."""
    for name in list(os.environ):
        is_of_an_account = name.startswith(("AWS_", "AMZN_", "BRAKET_", "QISKIT_IBM_")) and name != NO_METADATA
        if is_of_an_account or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("QLBMC_HOME", str(tmp_path / "home"))
    dialled = []

    def guarded(original, host_of):
        def call(*arguments, **keywords):
            host = host_of(arguments)
            if host is not None and not _is_loopback(host):
                dialled.append(host)
                raise OSError(f"tests may not reach {host}")
            return original(*arguments, **keywords)

        return call

    def connected_host(arguments):
        return arguments[1][0] if isinstance(arguments[1], tuple) else None

    monkeypatch.setattr(socket, "getaddrinfo", guarded(socket.getaddrinfo, lambda arguments: arguments[0]))
    monkeypatch.setattr(socket.socket, "connect", guarded(socket.socket.connect, connected_host))
    yield
    assert not dialled


def _is_loopback(host):
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@pytest.fixture
def full_routing(monkeypatch):
    monkeypatch.delenv(ROUTING_EFFORT)


@pytest.fixture
def serve(request, monkeypatch):
    """Point the SDK at a stand-in until the test ends."""

    def point_at(server):
        request.addfinalizer(server.close)
        for name, value in server.environment().items():
            monkeypatch.setenv(name, value)
        return server

    return point_at


@pytest.fixture
def qlbmc(capsys, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder. What it prints does not depend on the machine's speed."""
    monkeypatch.chdir(tmp_path)
    for delay in ("_PATIENCE", "_LOG_INTERVAL"):
        monkeypatch.setattr(_console, delay, math.inf)

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
