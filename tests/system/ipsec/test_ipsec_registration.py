"""Registration with ipsec-3gpp (TS 33.203 clauses 6 and 7), and what then passes on the SAs."""

import socket
from dataclasses import replace

import pytest

from lab.capture import write_pcap
from lab.ipsec import xfrm
from lab.ipsec.keys import PAIRS
from lab.ipsec.rig import assert_in_service, challenge, pass_message, wait_for_drop
from lab.ipsec.spellings import HUAWEI, IPHONE, MINIMAL, SAMSUNG, XIAOMI, Numbers
from lab.ipsec.wire import decode_with_tshark, gmac_is_good
from lab.media import assert_two_way
from lab.sip.message import Message, auth_parameters, parameters


def integrity_protected(register):
    return auth_parameters(register["Authorization"]).get("integrity-protected")


@pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_a_phone_registers_and_is_reached_on_four_sas(rig, edge, core, protocol, ipv6):
    phone = rig.phone(protocol=protocol, ipv6=ipv6)
    first = phone.send(phone.register_request())
    unprotected = core.serve_register()
    phone.learn(phone.expect_response(first, 401))
    second = phone.send(phone.register_request())
    protected = core.serve_register()
    accepted = phone.expect_response(second, 200)
    phone.learn(accepted)

    assert (integrity_protected(unprotected), integrity_protected(protected)) == ("no", "yes")
    for register in (unprotected, protected):
        assert "security-" not in str(register).lower() and "sec-agree" not in str(register)
    sas = phone.sets[0]
    assert accepted.flow.remote == (sas.edge_client if protocol == "udp" else sas.edge_server)
    assert edge.spis(phone.address[0]) == sorted({sa.spi for sa in sas.sas})
    assert_in_service(phone, core)
    used = [any(packet.is_on(sa) for packet in rig.packets()) for sa in sas.sas]
    assert used == [True, protocol == "tcp", True, protocol == "tcp"]


@pytest.mark.parametrize("pair", PAIRS, ids="/".join)
def test_each_algorithm_pair_carries_all_four_sas(rig, core, pair):
    phone = rig.phone(spelling=SAMSUNG.offering(pair), protocol="tcp")
    phone.register(core)
    assert_in_service(phone, core)

    assert phone.sets[0].pair == pair
    carried = [(sa, packet) for sa in phone.sets[0].sas for packet in rig.packets()
               if packet.is_on(sa)]
    readable = {sa.from_edge for sa, packet in carried if b"SIP/2.0" in packet.esp}
    assert readable == ({True, False} if pair[1] == "null" else set())
    if pair[0].startswith("aes-gmac"):
        assert all(gmac_is_good(packet, sa) for sa, packet in carried)
    if pair[0].startswith("aes-gmac") or pair[1].startswith("aes-gcm"):
        assert len({packet.esp[8:16] for _, packet in carried}) == len(carried), "an IV repeats"


def test_tshark_decrypts_the_capture_and_checks_every_icv(rig, core, tmp_path):
    phones = [rig.phone(spelling=SAMSUNG.offering(pair), ipv6=bool(index % 2))
              for index, pair in enumerate(PAIRS) if not pair[0].startswith("aes-gmac")]
    for phone in phones:
        phone.register(core)
    sas = [sa for phone in phones for sa in phone.sets[0].sas]
    frames = [packet.frame for packet in rig.packets() if any(packet.is_on(sa) for sa in sas)]
    spoilt = [replace(frame, data=frame.data[:-1] + bytes([frame.data[-1] ^ 1]))
              for frame in frames]
    write_pcap(tmp_path / "esp.pcap", frames + spoilt)

    decoded = decode_with_tshark(tmp_path / "esp.pcap", sas)

    assert [packet.icv_good for packet in decoded] == [True] * len(frames) + [False] * len(spoilt)
    seen = {(packet.destination, packet.spi, packet.start_line) for packet in decoded}
    for phone in phones:
        up, _, down, _ = phone.sets[0].sas
        assert (up.destination[0], up.spi, "REGISTER sip:ims.example SIP/2.0") in seen
        assert (down.destination[0], down.spi, "SIP/2.0 200 OK") in seen


@pytest.mark.parametrize("spelling, strongest", [
    pytest.param(SAMSUNG, "hmac-sha-1-96/aes-cbc", id="samsung"),
    pytest.param(SAMSUNG.offering(("hmac-md5-96", "null"), ("hmac-sha-1-96", "null")),
                 "hmac-sha-1-96/null", id="samsung-without-ciphers"),
    pytest.param(SAMSUNG.offering(*SAMSUNG.pairs[:3]), "hmac-md5-96/aes-cbc", id="samsung-md5"),
    pytest.param(IPHONE, "hmac-sha-1-96/aes-cbc", id="iphone"),
    pytest.param(XIAOMI, "hmac-sha-1-96/aes-cbc", id="xiaomi"),
    pytest.param(HUAWEI, "hmac-sha-1-96/aes-cbc", id="huawei"),
    pytest.param(MINIMAL, "hmac-md5-96/null", id="minimal"),
    pytest.param(MINIMAL.offering(("sha2-512", "aes-cbc"), (" hmac-sha-1-96", "aes-cbc")),
                 "hmac-sha-1-96/aes-cbc", id="unknown-algorithm-first"),
])
def test_each_real_phone_gets_its_strongest_pair(rig, core, spelling, strongest):
    phone = rig.phone(spelling=spelling)
    phone.register(core)

    assert "/".join(phone.sets[0].pair) == strongest
    assert_in_service(phone, core)
    assert "Security-Verify" not in pass_message(phone, core)


def test_an_offer_with_nothing_allowed_is_refused_with_both_lists(rig, edge, core):
    phone = rig.phone(spelling=MINIMAL.offering(("sha2-512", "aes-cbc")))
    refusal = phone.expect_response(phone.send(phone.register_request()), 494)

    assert "sha2-512" in refusal["Warning"] and "hmac-sha-1-96/aes-cbc" in refusal["Warning"]
    edge.alg.wait_for_log("sha2-512.*hmac-sha-1-96/aes-cbc")
    assert {(parameters(entry)["alg"], parameters(entry)["ealg"])
            for entry in refusal.values("Security-Server") if "alg" in entry} == set(PAIRS)


@pytest.mark.parametrize("supported, status", [("path", 421), ("sec-agree", 494)])
def test_a_phone_that_offers_nothing_is_told_to_agree(rig, core, supported, status):
    phone = rig.phone()
    phone.security_client = []
    request = phone.send(phone.register_request({"Supported": supported}))
    assert "ipsec-3gpp" in phone.expect_response(request, status)["Security-Server"]


def test_a_challenge_without_keys_is_not_relayed(rig, edge, core):
    phone = rig.phone()
    request = phone.send(phone.register_request())
    core.challenge(core.expect_request("REGISTER"), ck="too short")

    phone.expect_response(request, 500)
    assert edge.entries(phone.address[0]) == []


def test_a_temporary_set_carries_only_a_register_that_repeats_the_agreement(rig, core):
    phone = rig.phone()
    phone.learn(challenge(phone, core))

    phone.send_request("MESSAGE", core.aor)
    weakened = phone.security_verify[0].replace("aes-cbc", "null")
    for headers in ({"Security-Verify": weakened}, {"Security-Verify": None},
                    {"Security-Client": MINIMAL.security_client(phone.numbers, ["trans"])}):
        phone.expect_response(phone.send(phone.register_request(headers)), 494)
    core.expect_nothing()
    phone.register(core)


def test_a_refresh_is_vouched_for_only_in_the_phones_own_name(core, phone):
    refresh = phone.send(phone.register_request())
    assert integrity_protected(core.serve_register()) == "yes"
    phone.expect_response(refresh, 200)

    phone.private_identity = "another@ims.example"
    phone.expect_response(phone.send(phone.register_request()), 403)


@pytest.mark.parametrize("protocol", ["udp", "tcp"])
@pytest.mark.parametrize("ipv6", [False, True], ids=["ipv4", "ipv6"])
def test_clear_packets_are_refused_on_protected_ports(rig, edge, core, protocol, ipv6):
    phone = rig.phone(ipv6=ipv6)
    phone.register(core)
    sas = phone.sets[0]
    request = bytes(phone.request("MESSAGE", core.aor))
    phone.power_off()

    def send_in_clear(source, destination):
        kind = socket.SOCK_DGRAM if protocol == "udp" else socket.SOCK_STREAM
        with phone.network.bind(*source, kind) as sender:
            sender.setblocking(False)
            sender.connect_ex(destination)
            if protocol == "udp":
                sender.send(request)

    for source, destination, counter in (
            (sas.client, sas.edge_server, "XfrmInTmplMismatch"),
            (sas.server, sas.edge_client, "XfrmInTmplMismatch"),
            (phone.address, sas.edge_server, "XfrmInPolBlock"),
            (phone.address, (phone.edge, 5117), "XfrmInPolBlock")):
        wait_for_drop(core, edge, counter, lambda: send_in_clear(source, destination))
    core.expect_nothing()


def test_the_unprotected_port_carries_no_request_of_a_registered_phone(core, phone):
    protected = phone.flow
    phone.connect("udp")
    phone.send_request("MESSAGE", core.aor)
    phone.flow = protected

    pass_message(phone, core)
    core.expect_nothing()


def test_a_phone_with_other_keys_is_not_heard(rig, edge, core):
    phone = rig.phone()
    misheard = Message.parse(bytes(challenge(phone, core)).replace(b'nonce="', b'nonce="x'))
    phone.learn(misheard)

    wait_for_drop(phone, edge, "XfrmInStateProtoError",
                  lambda: phone.send(phone.register_request()))
    core.expect_nothing()


def test_a_replayed_packet_is_dropped(rig, edge, core, phone):
    pass_message(phone, core)
    sent = [packet for packet in rig.packets() if packet.is_on(phone.sets[0].sas[0])][-1]

    with phone.network.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as link:
        wait_for_drop(phone, edge, "XfrmInStateSeqError",
                      lambda: link.sendto(sent.frame.data, ("access", 0)))


def test_one_phones_sa_cannot_carry_anothers_ports(rig, edge, core, phone):
    neighbour = rig.phone(host=phone.address[0], port=5070, spelling=HUAWEI)
    neighbour.register(core)
    own, borrowed = phone.sets[0].sas[0], neighbour.sets[0].sas[0]

    xfrm.run_xfrm(phone.network, [f"policy update {own.selectors[0]} tmpl {borrowed.identity}"])
    wait_for_drop(phone, edge, "XfrmInStateMismatch",
                  lambda: phone.send_request("MESSAGE", core.aor))
    core.expect_nothing()


def test_a_new_challenge_replaces_the_temporary_set(rig, edge, core):
    phone = rig.phone()
    challenge(phone, core)
    phone.learn(challenge(phone, core))

    assert edge.spis(phone.address[0]) == sorted(sa.spi for sa in phone.temporary.sas)
    phone.register(core)
    assert_in_service(phone, core)


@pytest.mark.parametrize("same_user", [True, False], ids=["same-user", "another-user"])
def test_an_abandoned_attempt_with_the_same_ports_and_spis_does_no_harm(rig, core, phone,
                                                                        same_user):
    other = rig.phone(user=phone.user if same_user else "", host=phone.address[0], port=5070)
    attempt = Numbers.of(challenge(other, core)["Security-Server"])

    assert attempt.port_s != phone.sets[0].edge.port_s
    assert attempt.port_c != phone.sets[0].edge.port_c
    assert_in_service(phone, core)


def test_a_failed_attempt_does_no_harm(rig, core, phone):
    other = rig.phone(user=phone.user)
    other.learn(challenge(other, core))
    answer = other.send(other.register_request())
    core.respond(core.expect_request("REGISTER"), 403)
    other.expect_response(answer, 403)

    assert_in_service(phone, core)


@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_a_rebooted_phone_registers_again_with_the_same_ports_and_spis(rig, core, protocol):
    host, user = rig.new_host(), f"rebooting-{protocol}"
    for _ in range(3):
        phone = rig.phone(user=user, host=host, protocol=protocol)
        phone.register(core)
        assert_in_service(phone, core)
        phone.power_off()


@pytest.mark.parametrize("protocol, ipv6", [("tcp", False), ("udp", False), ("udp", True)],
                         ids=["accepted", "refused", "refused-ipv6"])
def test_a_large_request_goes_over_protected_tcp_or_else_udp(rig, core, protocol, ipv6):
    phone = rig.phone(refuses_tcp=protocol == "udp", ipv6=ipv6)
    phone.register(core)

    message = pass_message(core, phone, size=1600)
    sent = core.send_request("INVITE", phone.aor, {"Subject": "x" * 1200})
    invite = phone.expect_request("INVITE")
    phone.respond(invite, 486)
    core.expect_response(sent, 486)

    sas = phone.sets[0]
    assert len(bytes(invite)) > 1600
    for flow in (message.flow, invite.flow, phone.expect_request("ACK").flow):
        assert (flow.protocol, flow.local, flow.remote) == (protocol, sas.server, sas.edge_client)


@pytest.mark.parametrize("originating", [True, False], ids=["originating", "terminating"])
def test_an_sdes_call_has_audio_over_an_ipsec_registration(lab, rig, core, originating):
    phone = rig.phone(spelling=IPHONE, security_client=["sdes-srtp;mediasec"])
    phone.register(core)

    caller, callee = lab.call(phone, core) if originating else lab.call(core, phone)

    at_phone, at_core = (caller, callee) if originating else (callee, caller)
    assert at_phone.crypto and not at_core.crypto
    assert f":{phone.sets[0].edge.port_s}" in at_phone.dialog.route[0]
    assert_two_way(caller.media, callee.media)
    assert not any(at_phone.crypto.inline.encode() in p.payload for p in rig.packets())
    caller.hang_up(callee)
