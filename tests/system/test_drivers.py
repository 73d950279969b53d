"""ims-agw on each of its drivers, commanded over Iq, between kernels and libsrtp2."""

import json
import os
import socket
import struct
import time

import pytest

from lab.iq import endpoint_of, remote_descriptor
from lab.media import assert_relayed, assert_two_way
from lab.paths import BIN
from lab.sdes import Crypto
from lab.wait import PATIENCE, wait_until
from support.drivers import (ALL, DPDK, DROPPED, INTERFACES, SHARED, Edge, add_phone_behind_router,
                             arrives, is_waiting_at)


def refused_by_kernel(network):
    """The datagrams that it answered with "port unreachable", for each IP version."""
    counters = network.run("nstat --json --ignore --noupdate --zeros UdpNoPorts Udp6NoPorts")
    return json.loads(counters)["kernel"]


def mark_of_next_packet(endpoint):
    ipv6 = endpoint.rtp_socket.family == socket.AF_INET6
    option = (socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS) if ipv6 else (
        socket.IPPROTO_IP, socket.IP_RECVTOS)
    endpoint.rtp_socket.setsockopt(*option, 1)
    endpoint.rtp_socket.settimeout(PATIENCE)
    [(_, _, value)] = endpoint.rtp_socket.recvmsg(2048, 64)[1]
    return value[0] >> 2


@pytest.mark.parametrize("driver", ALL)
def test_media_crosses_in_every_mix_of_ip_versions_on_two_cores(lab, driver):
    edge = Edge(lab, driver, cores=2)
    refused = refused_by_kernel(edge.network)
    for phone_ipv6, core_ipv6 in ((False, False), (False, True), (True, False), (True, True)):
        call = edge.call(phone_ipv6, core_ipv6, local_control={
            "stream_mode": "STREAM_MODE_SEND_RECEIVE", "copy_diffserv_code_point": True})
        edge.wait_for_fast_path(call)
        assert_two_way(call.phone, call.core, 20)
        assert call.phone.last_source == call.phone.remote_rtcp

        call.phone.send()
        assert mark_of_next_packet(call.core) == 46
        call.core.rtp_socket.setsockopt(*((socket.IPPROTO_IPV6, socket.IPV6_TCLASS) if core_ipv6
                                          else (socket.IPPROTO_IP, socket.IP_TOS)), 26 << 2)
        call.core.send()
        assert mark_of_next_packet(call.phone) == 26

    assert edge.agw.metric(DROPPED) == 0
    for core in "01":
        assert edge.agw.metric("limen_agw_packets_sent_total", core=core) > 80
    assert refused_by_kernel(edge.network) == refused


def test_a_port_without_flow_rules_is_steered_in_software(lab):
    edge = Edge(lab, "pci", pci_queues=2, cores=2)

    def a_call_is_steered():  # Its packets come by the queue that a hash picks.
        call = edge.call()
        assert_two_way(call.phone, call.core)
        return edge.agw.metric("limen_agw_packets_steered_total") > 0

    wait_until(a_call_is_steered, "a packet to change cores")
    assert edge.agw.log.count("has flow rules for 0 ports") == len(INTERFACES)
    assert edge.agw.metric(DROPPED) == 0


@pytest.mark.parametrize("driver", ALL)
def test_no_first_packet_is_lost_through_a_router_with_cold_tables(lab, driver):
    edge = Edge(lab, driver)
    far = add_phone_behind_router(lab, edge)
    for ipv6 in (False, True):
        call = edge.call(ipv6, ipv6, far)
        for network in (edge.network, edge.topology.phone.network):
            network.run("ip neighbour flush all")
        sent = [call.core.send() for _ in range(10)]
        received = [call.phone.receive() for _ in sent]
        assert sorted(received, key=lambda packet: packet.sequence) == sent
        edge.wait_for_fast_path(call)


@pytest.mark.parametrize("driver", ALL)
def test_two_phones_of_one_edge_reach_each_other(lab, driver):
    edge = Edge(lab, driver, cores=2)
    alice, bob = edge.media(edge.topology.phone), edge.media(edge.topology.phone, ipv6=True)
    edge.reserve(1, 1, "access", alice, Crypto.generate())
    towards_bob = edge.iq.reserve(1, 2, "core")
    edge.reserve(2, 1, "access", bob, Crypto.generate("AEAD_AES_256_GCM"))
    towards_alice = edge.iq.reserve(2, 2, "core",
                                    remote=remote_descriptor(endpoint_of(towards_bob)))
    edge.iq.configure(1, 2, remote=remote_descriptor(endpoint_of(towards_alice)))
    assert_two_way(alice, bob, 20)


@pytest.mark.parametrize("driver", DPDK)
def test_sip_shares_the_address_and_large_packets_are_fragmented(lab, driver):
    edge = Edge(lab, driver)
    phone, access = edge.topology.phone, edge.topology.access
    for ipv6 in (False, True):
        with (edge.network.bind(access.address(ipv6), 5060) as server,
              phone.network.bind(phone.address(ipv6)) as client):
            # The later fragments hold what looks like a media port wherever a port would be.
            message = struct.pack("!H", 20000) * 900
            for source, sink in ((client, server), (server, client)):
                sink.settimeout(PATIENCE)
                source.sendto(message, sink.getsockname())
                assert sink.recv(5000) == message

        with (edge.network.bind(access.address(ipv6), 20000, socket.SOCK_STREAM) as listener,
              phone.network.bind(phone.address(ipv6), 0, socket.SOCK_STREAM) as client):
            listener.listen()
            client.settimeout(PATIENCE)
            client.connect(listener.getsockname())

        # It fills the core's MTU, so with its tag it does not fit the access link's.
        call = edge.call(ipv6, False)
        edge.wait_for_fast_path(call)
        assert call.core.send(os.urandom(1460)) == call.phone.receive()


@pytest.mark.parametrize("driver", ALL)
def test_what_is_not_media_is_dropped_and_counted(lab, driver):
    edge = Edge(lab, driver)
    call = edge.call(phone_ipv6=True)
    call.phone.send_datagram(b"")
    call.phone.send_datagram(bytes(call.phone.next_packet()))
    call.phone.send_datagram(bytes(3000))
    too_big = "oversize" if driver == "socket" else "fragment"
    for reason in ("malformed", "authentication", too_big):
        edge.agw.wait_for_metric(DROPPED, 1, reason=reason)
    assert_two_way(call.phone, call.core)
    [access] = edge.iq.release(1, 1)
    assert access.statistics.packets_dropped == {"malformed": 1, "authentication": 1, too_big: 1}


@pytest.mark.parametrize("driver", DPDK)
def test_a_killed_gateway_starts_again(lab, driver):
    edge = Edge(lab, driver)
    edge.wait_for_fast_path(edge.call())
    if driver == "memif":
        edge.peer.kill()
    edge.agw.kill()
    edge.start()
    edge.wait_for_fast_path(edge.call())


@pytest.mark.parametrize("driver", SHARED)
def test_a_killed_gateway_leaves_its_ports_to_the_kernel(lab, driver):
    edge = Edge(lab, driver)
    edge.agw.kill()
    phone = edge.topology.phone
    with (phone.network.bind(phone.ipv4) as source,
          edge.network.bind(edge.topology.access.ipv4, 20000) as sink):
        wait_until(lambda: arrives(source, sink), "the filter to let go")


@pytest.mark.parametrize("driver", SHARED)
def test_one_gateway_has_the_interface_and_leaves_it_clean(lab, driver):
    edge = Edge(lab, driver)
    second = lab.agw(edge.config, {"iq.listen": "127.0.0.1:50052", "state_dir": None,
                                   "admin.listen": "127.0.0.1:9092"}, ready=False)
    assert second.wait() == 1
    assert "another ims-agw is using the interface access" in second.log
    edge.wait_for_fast_path(edge.call())

    def filters():
        return (edge.network.run("ip -details link show access")
                + edge.network.run("tc filter show dev access ingress"))

    assert "limen" in filters()
    assert edge.agw.stop() == 0
    assert "limen" not in filters()


@pytest.mark.parametrize("driver", SHARED)
def test_media_returns_when_the_link_does_and_an_idle_core_sleeps(lab, driver):
    edge = Edge(lab, driver)
    call = edge.call()
    edge.wait_for_fast_path(call)
    edge.network.run("ip link set access down")
    edge.network.run("ip link set access up")
    for network in (edge.network, edge.topology.phone.network):
        wait_until(lambda: "state UP" in network.run("ip link show access"), "the carrier")
    edge.wait_for_fast_path(call)

    [core] = (each for each, name in edge.agw.thread_files("comm").items()
              if name == "agw-core-0\n")

    def slept():
        before = edge.agw.thread_files("schedstat")[core]
        time.sleep(0.1)
        return "State:\tS" in edge.agw.thread_files("status")[core] and (
            edge.agw.thread_files("schedstat")[core] == before)

    wait_until(slept, "the core to sleep without waking")


def test_the_kernel_is_told_not_to_lend_media_ports_to_other_programs(lab):
    def reserved_with(ports):
        edge = lab.namespace("edge")
        edge.sysctl("ipv4/ip_local_port_range", "32768 60999")
        edge.sysctl("ipv4/ip_local_reserved_ports", "50051")
        agw = lab.agw({"io.driver": "af_packet", "realms.core.ports": ports}, network=edge)
        agw.stop()
        return edge.run("cat /proc/sys/net/ipv4/ip_local_reserved_ports").strip(), agw.log

    assert reserved_with("30000-39999")[0] == "30000-39999,50051"
    reserved, log = reserved_with("30000-59999")
    assert reserved == "50051"
    assert "add 30000-59999 to net.ipv4.ip_local_reserved_ports" in log


def test_a_call_outlives_its_memif_peer(lab):
    edge = Edge(lab, "memif")
    call = edge.call()
    edge.wait_for_fast_path(call)
    edge.peer.kill()
    edge.start_memif_peer()
    assert_two_way(call.phone, call.core)


@pytest.mark.parametrize("driver, capabilities", [
    ("socket", ""),
    ("af_packet", ",+net_raw,+net_admin,+bpf"),
    ("af_xdp", ",+net_raw,+net_admin,+sys_admin,+ipc_lock"),
    ("pci", ",+net_raw,+net_admin"),
])
def test_a_driver_starts_with_its_documented_capabilities(lab, driver, capabilities):
    edge = Edge(lab, driver)
    edge.agw.stop()
    confined = lab.start("confined", ["setpriv", f"--bounding-set=-all{capabilities}",
                                      BIN / "ims-agw", "--config", edge.agw.config_path],
                         edge.network)
    confined.wait_for_log("is in service")


@pytest.mark.parametrize("driver", [*SHARED, "pci"])
def test_a_start_keeps_the_permanent_neighbours(lab, driver):
    edge = Edge(lab, driver)
    interface = "tap-core" if driver == "pci" else "core"
    for address in ("198.51.100.99", "2001:db8:c::99"):
        edge.network.run(f"ip neighbour add {address} lladdr 02:00:00:00:00:99 dev {interface}")
    edge.agw.kill()
    edge.start()
    entries = edge.network.run(f"ip neighbour show nud permanent dev {interface}")
    assert entries.count("02:00:00:00:00:99") == 2


def test_both_realms_can_be_on_one_interface(lab):
    topology = lab.wire()
    topology.edge.add_addresses("access", ["192.0.2.11/24"])
    agw = lab.agw({"io.driver": "af_xdp", "realms.core.address": "192.0.2.11"})
    iq = lab.iq(agw)
    ends = [lab.media(topology.phone.ipv4, network=topology.phone.network) for _ in range(2)]
    for number, (realm, end) in enumerate(zip(INTERFACES, ends), 1):
        local = iq.reserve(1, number, realm, remote=remote_descriptor(end.address))
        end.connect(endpoint_of(local))
    assert_two_way(*ends, 20)
    assert ends[1].last_source[0] == "192.0.2.11"


class TestNextHops:
    @pytest.fixture
    def edge(self, lab):
        return Edge(lab, "af_packet")

    @staticmethod
    def media_resumes(call):
        def is_heard():
            call.core.send()
            return is_waiting_at(call.phone.rtp_socket)

        wait_until(is_heard, "media")

    def test_follow_a_changed_route(self, lab, edge):
        call = edge.call(phone_host=add_phone_behind_router(lab, edge))
        edge.wait_for_fast_path(call)
        edge.network.run("ip route replace unreachable 203.0.113.0/24")
        wait_until(lambda: call.core.send() and edge.agw.metric(DROPPED, reason="no_route"),
                   "the route to go")
        later = edge.media(edge.topology.phone)
        edge.iq.configure(1, 1, remote=remote_descriptor(later.address))
        call.core.send()
        assert len(later.receive_datagram()) == 182

    def test_notice_a_new_mac_address_that_nobody_announces(self, edge):
        for key, value in (("base_reachable_time_ms", 100), ("retrans_time_ms", 50),
                           ("delay_first_probe_time", 0)):
            edge.network.sysctl(f"ipv4/neigh/access/{key}", value)
        call = edge.call()
        edge.wait_for_fast_path(call)
        edge.topology.phone.network.run("ip link set access address 02:00:00:00:00:99")
        self.media_resumes(call)
        assert "02:00:00:00:00:99" in edge.network.run("ip neighbour show dev access")

    def test_count_a_silent_host_as_no_route_until_it_answers(self, edge):
        edge.network.sysctl("ipv4/neigh/access/retrans_time_ms", 50)
        call = edge.call()
        edge.topology.phone.network.run("ip link set access arp off")
        wait_until(lambda: call.core.send() and edge.agw.metric(DROPPED, reason="no_route"),
                   "the kernel to give up")
        edge.topology.phone.network.run("ip link set access arp on")
        self.media_resumes(call)

    def test_leave_a_permanent_entry_alone(self, edge):
        phone = edge.topology.phone
        mac = json.loads(phone.network.run("ip --json link show access"))[0]["address"]
        edge.network.run(f"ip neighbour replace {phone.ipv4} lladdr {mac} dev access")
        call = edge.call()
        edge.wait_for_fast_path(call)
        assert_relayed(call.core, call.phone)
        assert "PERMANENT" in edge.network.run(f"ip neighbour show {phone.ipv4}")


@pytest.mark.parametrize("driver", ["socket", "af_xdp"])
def test_an_address_that_the_host_lacks_stops_start_up(lab, driver):
    agw = lab.agw({"io.driver": driver, "realms.core.address": "192.0.2.99"}, ready=False)
    assert agw.wait() == 1
    assert "realm address 192.0.2.99" in agw.log
