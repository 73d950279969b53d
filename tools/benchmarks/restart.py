"""the time from the start of an ims-agw that was killed until its calls carry media again"""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from benchmarks.turns import Figures
from lab.association import Association
from lab.fingerprint import SelfSigned
from lab.iq import IqClient, endpoint_of, remote_descriptor
from lab.lab import Lab
from lab.media import MediaEndpoint
from lab.sdes import DEFAULT_SUITE, Crypto
from lab.wait import PATIENCE, Timeout

TARGETS = ["ims-agw"]
CALLS = {"socket": 2_000, "af_xdp": 20_000}  # A call on the socket driver has four descriptors.
PORTS = "10000-59999"
ROUNDS = 5
CERTIFICATE = SelfSigned()

Keys = tuple[Crypto, Crypto]  # What the phone sends under, and what it receives under.
SetUp = Callable[[IqClient, int, MediaEndpoint], Keys]


def set_up_sdes(iq: IqClient, context: int, phone: MediaEndpoint) -> Keys:
    keys = Crypto.generate(), Crypto.generate()
    phone.connect(endpoint_of(iq.reserve(context, 1, "access", crypto=keys[1],
                                         remote=remote_descriptor(phone.address, keys[0]))))
    return keys


def set_up_dtls(iq: IqClient, context: int, phone: MediaEndpoint) -> Keys:
    remote = remote_descriptor(phone.address, fingerprints=[CERTIFICATE.fingerprint()],
                               rtcp_mux=True)
    gateway = endpoint_of(iq.reserve_bearer(context, 1, "access", "UDP/TLS/RTP/SAVP", tls="server",
                                            remote=remote))
    phone.connect(gateway)
    association = Association(True, CERTIFICATE, [DEFAULT_SUITE], mtu=1200)
    phone.rtp_socket.settimeout(PATIENCE)
    while not association.established:
        for datagram in association.take_datagrams():
            phone.send_datagram(datagram)
        datagram, source = phone.rtp_socket.recvfrom(65536)
        if source == gateway:
            association.receive(datagram)
    return association.keys()


def wait_for_media(phone: MediaEndpoint, core: MediaEndpoint) -> None:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        core.send()
        with suppress(Timeout):
            phone.receive(0.005)
            return
    raise Timeout("the call was not resumed")


def restarts(directory: Path, driver: str, set_up: SetUp, calls: int) -> Figures:
    directory.mkdir()
    config = {"io.driver": driver, "realms.access.ports": PORTS, "realms.core.ports": PORTS,
              "log.level": "warning"}
    with Lab(directory) as lab:
        topology = lab.wire()
        phone, core = (lab.media(host.ipv4, network=host.network)
                       for host in (topology.phone, topology.core))
        agw = lab.agw(config)
        lab.callback(agw.kill)
        iq = lab.iq(agw)
        for context in range(1, calls + 1):  # The two ends then send on the last.
            keys = set_up(iq, context, phone)
            core.connect(endpoint_of(iq.reserve(context, 2, "core",
                                                remote=remote_descriptor(core.address))))
        phone.protect(*keys)
        waits, cpu = [], []
        for _ in range(ROUNDS):
            agw.kill()
            with suppress(Timeout):
                while True:
                    phone.receive(0.05)
            began = time.monotonic()
            agw = lab.agw(config, ready=False)
            lab.callback(agw.kill)
            wait_for_media(phone, core)
            waits.append(1e3 * (time.monotonic() - began))
            cpu.append(1e3 * agw.cpu_seconds)
            agw.wait_ready()
            agw.wait_for_metric("limen_agw_contexts_resumed_total", calls)
    return {f"{directory.name}_ms": waits, f"{directory.name}_cpu_ms": cpu}


def run(lab: Lab, quick: bool) -> Figures:
    figures: Figures = {}
    for driver, calls in CALLS.items():
        for suffix, set_up in (("", set_up_sdes), ("_dtls", set_up_dtls)):
            figures |= restarts(lab.directory / f"restart_{driver}{suffix}", driver, set_up,
                                calls // (10 if quick else 1))
    return figures
