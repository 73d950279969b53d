"""What one media port's peer can do to ims-agw, and to the other calls on it."""

import dataclasses
import os

import pytest

from lab import stun
from lab.iq import ice_credentials, remote_descriptor
from lab.media import assert_relayed, assert_two_way
from lab.sdes import Crypto
from lab.wait import wait_until
from support.caps import cap
from support.drivers import DROPPED, SHARED, Edge
from support.dtls_gateway import DtlsCall
from support.gateway import OPEN, Call

POLICED = {**OPEN, "traffic_policing": {"sustainable_data_rate": 1, "maximum_burst_size": 20_000}}


def forgery(end):
    return bytes(end.next_packet()) + os.urandom(10)


def test_a_port_that_overflows_costs_other_calls_no_packet(lab, agw):
    """The gateway is held still, so that the flood outruns it on any machine."""
    iq = lab.iq(agw)
    calm, flooded = Call(lab, iq), Call(lab, iq)
    browser = DtlsCall(lab, iq, ice=ice_credentials("edge", "p" * 22))
    check = stun.binding_request("edge", "mine").encode("wrong" * 5)
    with agw.frozen():
        sent = []
        for _ in range(20):
            for _ in range(250):
                flooded.phone.send_datagram(forgery(flooded.phone))
                browser.phone.send_datagram(check)
            sent.append((calm.phone.send(), calm.core.send()))
    assert [(calm.core.receive(), calm.phone.receive()) for _ in sent] == sent
    wait_until(lambda: flooded.phone.send_datagram(forgery(flooded.phone))
               or agw.metric("limen_agw_packets_missed_total"), "the overflow to be counted")
    assert calm.drops() == {} and set(flooded.drops()) - {"flood"} == {"authentication"}
    assert_two_way(calm.phone, calm.core)


@pytest.mark.parametrize("ipv6", [False, True])
@pytest.mark.parametrize("driver", SHARED)
def test_a_flood_does_not_fill_the_queue_that_calls_share(lab, driver, ipv6):
    """It is five queues long, and comes from many ports. The flooded call loses nothing either."""
    edge = Edge(lab, driver, port_packet_rate=100)
    calls = [edge.call(ipv6), edge.call(ipv6)]
    for call in calls:
        edge.wait_for_fast_path(call)
    flooded = calls[1].phone
    strangers = [edge.media(edge.topology.phone, ipv6) for _ in range(10)]
    with edge.agw.frozen():
        sent = []
        for _ in range(40):
            for stranger in 25 * strangers:
                stranger.rtp_socket.sendto(b"\x80\x08" + bytes(180), flooded.remote)
            sent.append([call.phone.send() for call in calls])
    assert [[call.core.receive() for call in calls] for _ in sent] == sent
    assert edge.agw.metric("limen_agw_packets_missed_total") == 0
    assert (edge.agw.metric("limen_agw_packets_shed_total")
            + edge.agw.metric(DROPPED)) == 40 * 25 * len(strangers)


@pytest.mark.parametrize("driver", ["socket", "memif", "pci"])
@pytest.mark.parametrize("source", ["stranger", "phone"])
def test_a_flood_is_shed_before_the_cipher(lab, driver, source):
    edge = Edge(lab, driver, port_packet_rate=100)
    calm, flooded = edge.call(), edge.call()
    edge.wait_for_fast_path(calm)
    forger = flooded.phone if source == "phone" else edge.media(edge.topology.phone)
    for _ in range(100):
        for _ in range(50):
            forger.rtp_socket.sendto(b"\x80\x08" + bytes(180), flooded.phone.remote)
        assert_two_way(calm.phone, calm.core, 1)
        assert_relayed(flooded.core, flooded.phone, 1)
        if source == "stranger":
            assert_relayed(flooded.phone, flooded.core, 1)
    drops = edge.iq.state(2, 1).statistics.packets_dropped
    assert set(drops) == {"flood", "authentication"} and drops["flood"] > drops["authentication"]
    assert not edge.iq.state(1, 1).statistics.packets_dropped


@pytest.mark.parametrize("driver", ["socket", "af_xdp"])
def test_a_flood_ends_at_its_own_termination(lab, driver):
    """Forgeries, noise, and real packets beyond the phone's rate, of which none is shed."""
    edge = Edge(lab, driver, port_packet_rate=10**9)
    calm, flooded = edge.call(), edge.call(local_control=POLICED)
    edge.wait_for_fast_path(calm)
    for _ in range(40):
        for _ in range(20):
            flooded.phone.send_datagram(forgery(flooded.phone))
            flooded.phone.send_datagram(bytes(1200))
            flooded.phone.send()
        assert_two_way(calm.phone, calm.core, 1)
        assert_relayed(flooded.core, flooded.phone, 1)
    for reason in ("authentication", "malformed", "policed"):
        assert edge.agw.metric(DROPPED, reason=reason) > 500
    assert not edge.iq.state(1, 1).statistics.packets_dropped
    assert edge.iq.state(2, 2).statistics.packets_sent < 100


def test_a_phone_has_32_ssrcs_for_each_key_also_across_a_restart(lab, agw):
    iq = lab.iq(lab.enter_context(cap(agw)))
    call = Call(lab, iq)
    for ssrc in range(100, 140):  # A forgery takes no place.
        call.phone.send_datagram(forgery(call.phone)[:8] + ssrc.to_bytes(4, "big") + bytes(30))
    for call.phone.ssrc in range(32):
        assert_relayed(call.phone, call.core, 1)
    call.phone.ssrc = 32
    call.phone.send()
    call.expect_drops(authentication=40, too_many_ssrcs=1)

    agw.kill()
    lab.agw()
    iq.reconnect()
    call.phone.send()
    call.expect_drops(too_many_ssrcs=1)
    for call.phone.ssrc in range(32):
        assert_relayed(call.phone, call.core, 1)

    key = Crypto.generate()
    call.configure(remote=remote_descriptor(call.phone.address, key), rekey=True)
    call.phone.protect(send=key)
    call.phone.ssrc = 32
    assert_relayed(call.phone, call.core, 1)


def test_a_core_with_endless_ssrcs_is_heard_on_16(lab, agw):
    call = Call(lab, lab.iq(lab.enter_context(cap(agw))))
    heard = set()
    for call.core.ssrc in range(100):
        sent, received = call.core.send(), call.phone.receive()
        assert dataclasses.replace(sent, ssrc=received.ssrc, sequence=received.sequence) == received
        heard.add(received.ssrc)
    assert heard == set(range(16))
