"""Fixtures of the IPsec tests, which run in a guest kernel. See docs/ipsec.md."""

import os
import time

import guest_runner
import pytest

from lab.ipsec.keys import AkaCore
from lab.ipsec.rig import Edge, Rig
from lab.lab import Lab


def pytest_configure(config):
    guest_runner.register(config)


@pytest.fixture(autouse=True)
def loopback():
    """Left out to save time: the guest has no network but those that its tests make."""


@pytest.fixture(scope="module")
def edge(request, tmp_path_factory):
    """One edge serves all the tests of a file, as the guest is slow. SETTINGS there change it."""
    with Lab(tmp_path_factory.mktemp("edge")) as lab:
        shared = Edge(lab)
        lab.agw()
        shared.start(lab, getattr(request.module, "SETTINGS", {})).wait_ready()
        yield shared


@pytest.fixture
def rig(lab, edge):
    """Whatever a test does, no clear packet may leave a protected port, and no key the edge."""
    if edge.alg.log_path.parent != lab.directory:
        (lab.directory / "ims-alg.log").symlink_to(edge.alg.log_path)
    made = Rig(lab, edge)
    yield made
    made.assert_nothing_leaked()


@pytest.fixture
def step_clock():
    """Sets the guest's wall clock so many days on, and back after the test."""
    assert guest_runner.REPORTS_VARIABLE in os.environ, "only a guest's clock may be set"
    offset = time.time() - time.monotonic()
    yield lambda days: time.clock_settime(time.CLOCK_REALTIME, time.time() + days * 86400)
    time.clock_settime(time.CLOCK_REALTIME, time.monotonic() + offset)


@pytest.fixture
def core(lab, rig):
    return lab.core(kind=AkaCore)


@pytest.fixture
def phone(rig, core):
    """A phone that has registered over UDP."""
    registered = rig.phone()
    registered.register(core)
    return registered
