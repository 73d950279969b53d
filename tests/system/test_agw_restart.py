"""ims-agw is killed and started again. Its peers are libsrtp2 and OpenSSL, and are told nothing."""

import dataclasses
import random
import socket
import time
from contextlib import suppress

import pytest

from lab import stun
from lab.address import CORE, PHONE, STRANGER
from lab.fingerprint import SelfSigned
from lab.iq import endpoint_of, fingerprint_of, local_descriptor, remote_descriptor
from lab.media import approach_wrap, assert_relayed, assert_two_way, wait_until_open
from lab.sdes import SUITES, Crypto
from lab.wait import Timeout, wait_until
from support.drivers import Edge
from support.dtls_gateway import LATCHING, SETUP, DtlsCall
from support.gateway import ACCESS_SIDE, CORE_SIDE, Call, refusal
from support.ice_gateway import GATEWAY, VIDEO, Bundled, check, ice_call
from support.restarted_gateway import COLD_BOOT, WARM_BOOT, Gateway
from support.streams import Stream

ENGINES = ["auto", "libsrtp2"]
SLOTS = "limen_agw_state_slots"


@pytest.fixture
def gateway(lab):
    return Gateway(lab)


def wrap(source, sink, times=2):
    """Takes a stream past its sequence number's end, in strides that are not renumbered."""
    for _ in range(70 * times):
        source.sequence = (source.sequence + 1_000) % 2**16
        assert_relayed(source, sink, 1)


def record(call):
    """Passes SRTP and SRTCP to the core, and returns what a listener on the access link has."""
    report = b"\x80\xc9\x00\x01" + call.phone.ssrc.to_bytes(4, "big")
    srtp = call.phone.seal(call.phone.next_packet())
    srtcp = call.phone.rtcp_sender.protect_rtcp(report)
    play(call, srtp, srtcp)
    assert call.core.receive() and call.core.receive_rtcp() == report
    return srtp, srtcp


def play(call, srtp, srtcp):
    call.phone.send_datagram(srtp)
    call.phone.rtp_socket.sendto(srtcp, call.phone.remote_rtcp)


def assert_refused_as_replays(call, recorded):
    play(call, *recorded)
    wait_until(lambda: call.drops().get("replay") == len(recorded), "the replays to be dropped")


@pytest.mark.parametrize("engine", ENGINES)
def test_failover_keeps_keys_rollover_counters_and_replay_windows(lab, engine):
    gateway = Gateway(lab, {"srtp.engine": engine})
    calls = [Call(lab, gateway.iq, suite, unencrypted_srtcp=unencrypted)
             for suite in SUITES for unencrypted in (False, True)]
    reason, instance = gateway.greeting()
    assert reason == COLD_BOOT
    for _ in range(2):
        recorded = []
        for call in calls:
            wrap(call.phone, call.core)
            wrap(call.core, call.phone)
            assert_two_way(call.phone, call.core)
            recorded.append(record(call))
        gateway.process.kill()
        for call in calls:
            for end in (call.phone, call.core):
                end.sequence = (end.sequence + 9000) % 2**16
                end.send()  # Lost.
        gateway.start()
        for call, packets in zip(calls, recorded):
            assert_refused_as_replays(call, packets)
            assert_two_way(call.phone, call.core)
    assert gateway.greeting() == (WARM_BOOT, instance)
    assert gateway.process.metric("limen_agw_contexts_resumed_total") == len(calls)


@pytest.mark.parametrize("engine", ENGINES)
def test_no_index_is_used_twice_wherever_the_kill_falls(lab, engine):
    """The core starts from the same numbers each time. libsrtp2 would refuse a repeated index."""
    gateway = Gateway(lab, {"srtp.engine": engine})
    call = Call(lab, gateway.iq)
    for each in (call.phone.rtp_socket, call.phone.rtcp_socket):
        each.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
    approach_wrap(call.core, call.phone)
    dice = random.Random(6)
    for life in range(6):
        call.core.sequence = 65_500
        call.core.timestamp = 0 if life % 2 else life << 24  # A replay, or a restart.
        wait_until(lambda: _arrives(call), "media")
        for count in range(dice.randrange(1, 100)):
            call.core.send_rtcp() if count % 4 == 0 else call.core.send()
        gateway.crash()
        for receive in (call.phone.receive, call.phone.receive_rtcp):
            with suppress(Timeout):
                while True:
                    receive(0)
    call.core.sequence, call.core.timestamp = 65_500, 1 << 30
    assert call.core.send().payload == call.phone.receive().payload
    assert call.core.send_rtcp() == call.phone.receive_rtcp()


def _arrives(call):
    for _ in range(20):
        call.core.send()
    with suppress(Timeout):
        return call.phone.receive(0.05)
    return None


@pytest.mark.parametrize("engine", ENGINES)
def test_each_of_many_calls_resumes(lab, engine):
    gateway = Gateway(lab, {"srtp.engine": engine})
    calls = [call for _ in range(50)
             for call in (Call(lab, gateway.iq), DtlsCall(lab, gateway.iq).establish())]
    gateway.crash()
    gateway.process.wait_for_metric("limen_agw_contexts_resumed_total", len(calls))
    for call in calls:
        assert_two_way(call.phone, call.core, 1)


def test_a_call_keeps_its_latch_gate_filter_and_events(lab, gateway):
    iq = gateway.iq
    latched = Call(lab, iq, local_control=LATCHING)
    latched.configure(remote=remote_descriptor(("127.0.0.99", 4000)))
    assert_two_way(latched.phone, latched.core)
    held = Call(lab, iq, events={"notify_termination_heartbeat": {"seconds": 1}},
                local_control={"remote_source_filtering": {"port_filtering": True}})
    before = [call.state() for call in (latched, held)]
    gateway.crash()

    assert latched.core.send() == latched.phone.receive()  # Before the phone has spoken.
    assert latched.core.send_rtcp() == latched.phone.receive_rtcp()
    held.phone.send()
    lab.media(STRANGER).rtp_socket.sendto(bytes(held.phone.next_packet()), held.phone.remote)
    held.expect_drops(gate_closed=1, source_filtered=1)
    for call, state in zip((latched, held), before):
        found = call.state()
        found.statistics.CopyFrom(state.statistics)
        assert found == state
    heartbeat = next(event.termination_heartbeat for event in iq.subscribe()
                     if event.HasField("termination_heartbeat"))
    assert heartbeat.termination == iq.id(held.context, ACCESS_SIDE)


def test_retries_and_the_rules_for_keys_hold_across_a_restart(lab, gateway):
    iq = gateway.iq
    call, released = Call(lab, iq), Call(lab, iq)
    assert_two_way(call.phone, call.core)
    wrap(call.phone, call.core)
    second, third = Crypto.generate(), Crypto.generate()
    call.configure(local=local_descriptor(second), rekey=True)
    call.phone.protect(receive=second)
    added = {"crypto": Crypto.generate()}
    reserved = iq.reserve(900, ACCESS_SIDE, "access", **added)
    iq.release(released.context)
    gateway.crash()

    assert iq.reserve(900, ACCESS_SIDE, "access", **added) == reserved
    assert refusal(iq.reserve, 900, ACCESS_SIDE, "access", crypto=third)[0] == 433
    assert refusal(iq.reserve, released.context, ACCESS_SIDE, "access",
                   crypto=released.edge_key)[0] == 410
    iq.configure(call.context, ACCESS_SIDE, command_sequence=1, local=local_descriptor(third),
                 rekey=True)  # A late retry, which must change nothing.
    for used in (dataclasses.replace(call.edge_key, unencrypted_srtcp=True), added["crypto"]):
        assert refusal(call.configure, local=local_descriptor(used), rekey=True)[0] == 473
    for used in (call.edge_key, second):
        assert refusal(iq.reserve, 901, ACCESS_SIDE, "access", crypto=used)[0] == 473
    assert_two_way(call.phone, call.core)


def test_a_key_that_served_before_it_was_saved_keeps_its_indexes_for_a_late_retry(lab, gateway):
    retried, abandoned = calls = Call(lab, gateway.iq), Call(lab, gateway.iq)
    for call in calls:
        assert_two_way(call.phone, call.core)
    records = gateway.state_dir / "contexts.state"
    unsaved = records.read_bytes()
    for call in calls:
        call.edge_key = Crypto.generate()
        call.configure(local=local_descriptor(call.edge_key), rekey=True)
        call.phone.protect(receive=call.edge_key)
        wrap(call.core, call.phone)
        assert call.core.send_rtcp() == call.phone.receive_rtcp()
    gateway.process.kill()
    records.write_bytes(unsaved)
    gateway.start()
    time.sleep(31)  # Longer than the gateway waits for the retry of a command without a context.

    retried.configure(local=local_descriptor(retried.edge_key), rekey=True)
    assert_two_way(retried.phone, retried.core)
    assert retried.core.send_rtcp() == retried.phone.receive_rtcp()
    for call in (retried, abandoned):
        gateway.iq.release(call.context)
    gateway.process.wait_for_metric(SLOTS, 0)


def test_a_former_local_key_returns_with_its_indexes(lab, gateway):
    call = Call(lab, gateway.iq)
    wrap(call.core, call.phone)
    for crashes in (False, True):
        assert call.core.send_rtcp() == call.phone.receive_rtcp()
        call.configure(local=local_descriptor(Crypto.generate()), rekey=True)
        if crashes:
            gateway.crash()
        call.configure(local=local_descriptor(call.edge_key), rekey=True)
        assert_two_way(call.phone, call.core)
    assert call.core.send_rtcp() == call.phone.receive_rtcp()


def test_a_former_remote_key_keeps_its_replay_window(lab, gateway):
    call = Call(lab, gateway.iq)
    recorded = record(call)
    call.configure(remote=remote_descriptor(call.phone.address, Crypto.generate()), rekey=True)
    gateway.crash()
    call.configure(remote=remote_descriptor(call.phone.address, call.phone_key), rekey=True)
    assert_refused_as_replays(call, recorded)
    assert_two_way(call.phone, call.core)


@pytest.mark.parametrize("change", [{"suite": "AES_CM_128_HMAC_SHA1_32"},
                                    {"unencrypted_srtcp": True}], ids=["suite", "parameter"])
def test_a_remote_key_given_again_on_other_terms_keeps_its_own_indexes(lab, gateway, change):
    call = Call(lab, gateway.iq)
    assert_two_way(call.phone, call.core)
    again = dataclasses.replace(call.phone_key, **change)
    call.configure(remote=remote_descriptor(call.phone.address, again), rekey=True)
    call.phone.protect(send=again)
    call.phone.send_rtcp()  # libsrtp2 counts from 1 again, and the key has had that index.
    call.expect_drops(replay=1)
    assert_two_way(call.phone, call.core)
    wrap(call.phone, call.core)
    recorded = record(call)
    gateway.crash()
    assert_refused_as_replays(call, recorded)
    assert_two_way(call.phone, call.core)


def test_dtls_calls_go_on_and_can_shake_hands_again_under_the_same_fingerprint(lab, gateway):
    iq = gateway.iq
    calls = [DtlsCall(lab, iq, lab.dtls(PHONE, suites=[suite]), mux=mux).establish(role)
             for role, mux, suite in (("server", True, "AES_CM_128_HMAC_SHA1_80"),
                                      ("client", False, "AEAD_AES_256_GCM"))]
    behind_nat = DtlsCall(lab, iq, local_control=LATCHING).establish(address=("127.0.0.99", 9))
    ringing = DtlsCall(lab, iq)
    for call in calls:
        wrap(call.phone, call.core)
        wrap(call.core, call.phone)
        call.assert_media()
    recorded = record(calls[0])
    gateway.crash()
    gateway.crash()

    assert_refused_as_replays(calls[0], recorded)
    assert behind_nat.core.send() == behind_nat.phone.receive()
    ringing.establish()
    for call in (*calls, ringing):
        call.expect_state("ESTABLISHED")
        call.assert_media()
    renewed = calls[0]
    renewed.phone.certificate = SelfSigned()
    renewed.answer(generation=1)
    renewed.phone.handshake(SETUP["server"])
    wait_until_open(renewed.phone, renewed.core)
    for call in (renewed, ringing):
        assert call.phone.peer_fingerprint() == call.fingerprint
        assert fingerprint_of(call.state().local) == call.fingerprint
    gateway.crash()
    renewed.assert_media()


def test_dtls_keys_that_were_saved_before_their_generation_outlast_its_retry(lab):
    gateway = Gateway(lab, {"dtls.handshake_timeout": "2s"})
    call = DtlsCall(lab, gateway.iq).establish()
    records = gateway.state_dir / "contexts.state"
    unsaved = records.read_bytes()
    call.phone.certificate = SelfSigned()
    call.establish(generation=1)
    wait_until_open(call.phone, call.core)
    gateway.process.kill()
    records.write_bytes(unsaved)
    gateway.start()

    call.answer(generation=1)
    time.sleep(2.5)
    call.expect_state("ESTABLISHED")
    call.assert_media()
    call.establish(generation=2)
    wait_until_open(call.phone, call.core)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_phone_is_heard_again_after_more_packets_than_its_numbers_can_tell(lab, engine):
    gateway = Gateway(lab, {"srtp.engine": engine})
    call = Call(lab, gateway.iq)

    def lose_70_000():
        for _ in range(5):
            call.phone.sequence = (call.phone.sequence + 14_000) % 2**16
            call.phone.seal(call.phone.next_packet())

    recorded = record(call)
    lose_70_000()
    gateway.crash()
    assert_refused_as_replays(call, recorded)
    assert_relayed(call.phone, call.core)
    lose_70_000()  # On the path, this time.
    wait_until_open(call.phone, call.core)
    assert_two_way(call.phone, call.core)


def test_ice_keeps_its_path_and_still_knows_a_copied_check(lab, gateway):
    call = ice_call(lab, gateway.iq, mux=False)
    request = stun.binding_request(GATEWAY[0], "mine")
    call.phone.check(request, GATEWAY[1])
    gateway.crash()
    assert call.core.send() == call.phone.receive()
    lab.media(STRANGER).rtp_socket.sendto(request.encode(GATEWAY[1]), call.address)
    call.expect_drop("stun_refused")
    call.assert_media()
    check(call.phone)


@pytest.mark.parametrize("first_user_stays", [True, False])
def test_a_bundle_keeps_its_streams_apart(lab, first_user_stays):
    gateway = Gateway(lab, {"io.cores": 2})
    both = Bundled(lab, gateway.iq)
    both.audio.ssrc = both.video.ssrc = 7
    both.audio.send()
    assert both.phone.receive().ssrc == 7
    both.video.send()
    renamed = both.phone.receive().ssrc
    assert both.send(40, 8, "1") == both.video.receive()
    if not first_user_stays:
        gateway.iq.release(both.call.context)
    for _ in range(2):
        gateway.crash()
        assert dataclasses.replace(both.video.send(), ssrc=renamed) == both.phone.receive()
        assert both.send(40, 8) == both.video.receive()  # Only its first packet had the mid.
        assert both.send(41, VIDEO) == both.video.receive()
        if first_user_stays:
            assert both.send(10, 8) == both.audio.receive()
            assert both.audio.send() == both.phone.receive()


def test_what_cannot_resume_is_reported_and_ended(lab, gateway):
    iq = gateway.iq
    voice = Call(lab, iq)
    iq.alg_id = "other"  # Each helper numbers its contexts from 1.
    chat = Stream(lab, iq)
    connections = chat.both()
    iq.alg_id = "third"
    fax = DtlsCall(lab, iq, lab.dtls(PHONE, suites=[]), transport="UDP/TLS/UDPTL").establish()
    unfinished = DtlsCall(lab, iq)
    unfinished.answer()
    for _ in range(2):  # The report outlives a second crash.
        gateway.crash()
        iq.alg_id = "third"
        assert gateway.losses(4) == {(call.context, side): "BEARER_RELEASED"
                                     for call in (fax, unfinished)
                                     for side in (ACCESS_SIDE, CORE_SIDE)}
        iq.alg_id = "other"
        assert gateway.losses(2) == {(chat.context, side): "CONNECTION_ENDED"
                                     for side in (ACCESS_SIDE, CORE_SIDE)}
    assert [each.alg_id for each in iq.audit().contexts] == ["lab"]
    assert not iq.release(chat.context)
    for connection in connections:
        connection.expect_end()
    for port in (fax.address, unfinished.address):
        lab.media(*port)  # It is free again.
    assert_two_way(voice.phone, voice.core)


def test_a_start_on_a_cpu_that_is_not_there_costs_no_call(lab, gateway):
    call = Call(lab, gateway.iq)
    assert_two_way(call.phone, call.core)
    gateway.process.kill()
    for _ in range(3):  # As many as would set the state aside.
        mistaken = lab.agw({"io.cpus": [1023]}, ready=False)
        assert mistaken.wait() == 1 and "on CPU 1023" in mistaken.log
    gateway.start()
    assert_two_way(call.phone, call.core)


def test_a_context_whose_port_is_taken_or_whose_indexes_are_gone_is_not_resumed(lab, gateway):
    iq = gateway.iq
    secure = Call(lab, iq)
    plain = {}
    for context in (901, 902):
        plain[context] = lab.media(PHONE), lab.media(CORE)
        for side, realm, end in zip((ACCESS_SIDE, CORE_SIDE), ("access", "core"), plain[context]):
            end.connect(endpoint_of(iq.reserve(context, side, realm,
                                               remote=remote_descriptor(end.address))))
    gateway.process.kill()
    (gateway.state_dir / "senders.state").unlink()
    lab.media(*plain[901][1].remote)
    gateway.start()
    assert {context for context, _ in gateway.losses(4)} == {secure.context, 901}
    assert refusal(iq.reserve, secure.context, ACCESS_SIDE, "access",
                   crypto=secure.edge_key)[0] == 410
    assert_two_way(*plain[902])


def test_a_bearer_whose_port_is_taken_leaves_no_keys_and_spares_the_next(lab, gateway):
    lost, kept = (DtlsCall(lab, gateway.iq).establish() for _ in range(2))
    assert gateway.process.metric(SLOTS, file="bearers") == 2
    gateway.process.kill()
    lab.media(*lost.address)
    gateway.start()
    assert {context for context, _ in gateway.losses(2)} == {lost.context}
    kept.assert_media()
    assert [gateway.process.metric(SLOTS, file=file)
            for file in ("bearers", "senders", "receivers")] == [1, 1, 1]


@pytest.mark.parametrize("driver", ["af_packet", "af_xdp", "pci"])
def test_calls_resume_on_dpdk(lab, driver):
    edge = Edge(lab, driver, cores=2)
    phone = edge.topology.phone
    browser = DtlsCall(lab, edge.iq, lab.dtls(phone.ipv4, network=phone.network),
                       edge.media(edge.topology.core)).establish()
    edge.contexts = browser.context
    calls = [edge.call(), edge.call(phone_ipv6=True), browser]
    for call in calls:
        wrap(call.core, call.phone)
        assert_two_way(call.phone, call.core)
    edge.agw.kill()
    edge.start()
    for call in calls:
        wait_until_open(call.core, call.phone)
        assert_two_way(call.phone, call.core)


def test_the_alg_keeps_a_call_that_resumed(lab, agw, alg, phone, core):
    near, far = lab.call(phone, core)
    assert_two_way(near.media, far.media)
    agw.kill()
    again = lab.agw()
    again.wait_for_metric("limen_agw_iq_subscriptions", 1)
    alg.wait_ready()
    assert_two_way(near.media, far.media)
    phone.expect_nothing()
    near.hang_up(far)
    again.wait_for_metric("limen_agw_contexts", 0)
