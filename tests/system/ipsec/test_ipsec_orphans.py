"""The kernel collects the sets of an ALG that has vanished, and none of one that lives."""

import socket
import time

import pytest

from lab.ipsec import xfrm
from lab.ipsec.keys import AkaCore
from lab.ipsec.rig import PROTECTED_PORTS, Edge, assert_in_service, wait_for_drop
from lab.wait import wait_until

ORPHAN_TIMEOUT = 8
SETTINGS = {"sec_agree.ipsec.orphan_timeout": f"{ORPHAN_TIMEOUT}s"}
RENEWED = "limen_alg_ipsec_sets_renewed_total"


@pytest.fixture
def edge(lab):
    made = Edge(lab)
    made.start(lab, SETTINGS).wait_for_log("listens on")
    return made


def wait_for_renewals(edge, count):
    before = edge.alg.metric(RENEWED)
    edge.alg.wait_until(lambda: edge.alg.metric(RENEWED) >= before + count, "renewals")


def wait_for_only_blocks(edge):
    def collected():
        time.sleep(0.3)  # Each look starts processes, and the guest is slow.
        entries = edge.entries()
        return all("action block" in entry for entry in entries) and entries

    blocks = wait_until(collected, "the kernel to collect every set")
    assert len(blocks) == 2 * len(PROTECTED_PORTS) * len(edge.hosts)


def test_sets_last_while_the_alg_lives_and_are_collected_after_it(lab, edge, rig, step_clock):
    core = lab.core(kind=AkaCore)
    phones = [rig.phone(), rig.phone(protocol="tcp", ipv6=True), rig.phone_behind(rig.new_host())]
    for phone in phones:
        phone.register(core)
        assert_in_service(phone, core)
    start = time.monotonic()
    seen = [packet for packet in rig.packets() if packet.is_on(phones[0].sets[0].sas[0])][-1]

    # Held still, it cannot mend anything before the kernel looks at the clock.
    wait_for_renewals(edge, 2 * len(phones))
    with edge.alg.frozen():
        step_clock(days=365)
        time.sleep(1.2)
    time.sleep(max(0, start + ORPHAN_TIMEOUT + 1 - time.monotonic()))

    with phones[0].network.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as link:
        wait_for_drop(core, edge, "XfrmInStateSeqError",
                      lambda: link.sendto(seen.frame.data, ("access", 0)))
    for phone in phones:
        assert_in_service(phone, core)  # A sequence number that started again would be a replay.
    assert edge.alg.metric("limen_alg_ipsec_kernel_errors_total") == 0

    edge.alg.kill()
    wait_for_only_blocks(edge)
    xfrm.run_xfrm(edge.network, ["policy deleteall priority 1221"])  # As docs/ipsec.md has it.
    assert edge.entries() == []

    edge.start(lab, SETTINGS).wait_for_log("listens on")
    assert edge.alg.log.count("its SAs are gone") == len(phones)
    assert edge.alg.metric("limen_alg_registrations", mechanism="ipsec-3gpp") == 0


def test_an_alg_that_stood_still_for_too_long_takes_nothing_in_clear(lab, edge, rig, step_clock):
    core = lab.core(kind=AkaCore)
    phone = rig.phone()
    phone.register(core)
    step_clock(days=-365)
    wait_for_renewals(edge, 1)  # Or the set would have a year more.
    sas, request = phone.sets[0], bytes(phone.request("MESSAGE", core.aor))
    phone.power_off()

    with edge.alg.frozen():
        wait_for_only_blocks(edge)
        with phone.network.bind(*sas.client) as sender:
            wait_for_drop(core, edge, "XfrmInPolBlock",
                          lambda: sender.sendto(request, sas.edge_server))

    edge.alg.wait_for_metric("limen_alg_registrations", 0, mechanism="ipsec-3gpp")
    assert edge.alg.metric("limen_alg_ipsec_sets_lost_total") == 1
    rebooted = rig.phone(phone.user, phone.address[0])
    rebooted.register(core)
    assert_in_service(rebooted, core)
    assert edge.alg.metric("limen_alg_ipsec_kernel_errors_total") == 0
