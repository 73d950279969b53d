"""The limits of docs/limits.md, with ims-alg under a cap on its memory and its CPU time."""

import resource
import socket
import time
from contextlib import suppress

import pytest

from lab import sdp
from lab.address import ACCESS, ACCESS6, CORE, PHONE, host_port
from lab.control import limenctl, rows_of
from lab.sip.agent import DOMAIN, Dialog, token
from lab.sip.message import parameters
from lab.wait import PATIENCE
from support.caps import SPARE_BYTES, cap

THROTTLED = "limen_alg_throttled_total"
CLOSED = "limen_alg_connections_closed_total"
SOS = "urn:service:sos"
OPEN = {"sec_agree.required": False}
# A request with these counts as about 140: at 2 a second, all that its source may send in a minute.
HEAVY_VIAS = ["SIP/2.0/UDP h" + ";p" * 128] * 69
BALLAST = {"Via": ["SIP/2.0/UDP h;rport;branch=z9hG4bK1", *HEAVY_VIAS]}


@pytest.fixture
def capped(lab, agw):
    """Starts the ALG."""
    return lambda *settings: lab.enter_context(cap(lab.alg(*settings)))


@pytest.fixture
def many_descriptors():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1], limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def registered(lab, core, user="alice", **options):
    phone = lab.phone(user, **options)
    phone.register(core)
    return phone


def outcome(sender, core, request):
    """The edge's refusal, or else the core's 486."""
    sender.send(request)

    def ours(messages):
        return [each for each in messages
                if each.get("Call-ID") == request["Call-ID"] and each.status != 100]

    sender.wait_until(lambda: ours(core.inbox) or ours(sender.inbox), "an outcome")
    for forwarded in ours(core.inbox):
        core.inbox.remove(forwarded)
        core.respond(forwarded, 486)
    return sender.expect_response(request)


def first_refusal(sender, core, make_request):
    """Returns it, and how many requests passed before it."""
    for passed in range(500):
        if (response := outcome(sender, core, make_request())).status == 503:
            return response, passed
    raise AssertionError("nothing was refused")


def connection(lab, source, port=5060):
    return lab.keep(socket.create_connection((ACCESS6 if ":" in source else ACCESS, port),
                                             PATIENCE, (source, 0)))


def assert_closed(stream):
    with suppress(ConnectionError):
        assert stream.recv(1) == b""


def test_each_size_passes_at_its_limit_and_is_refused_past_it(capped, lab, core):
    capped()
    phone = registered(lab, core)

    def message(headers=None, body=""):
        return phone.request("MESSAGE", core.aor, headers, body)

    def lines(count):
        return message({"X": ["y"] * (count - 2 - len(message().headers))})

    def vias(count):
        request = message()
        return request.update({"Via": [request["Via"], *["SIP/2.0/UDP h"] * (count - 1)]})

    def size(count):
        padding = count - len(bytes(message(body="x" * 10_000))) + 10_000
        return message(body="x" * padding)

    def m_lines(count):
        return phone.request("INVITE", core.aor, body=sdp.describe(
            PHONE, [f"m=audio {4000 + 2 * each} RTP/AVP 8" for each in range(count)]))

    for make, limit, status, cause in (
            (lines, 256, 513, "256 header lines"),
            (lambda count: message({"X": "y" * (count - 5)}), 16_384, 513, "16384 bytes"),
            (lambda count: message({"X": ",".join("y" * count)}), 1_024, 513, "1024 entries"),
            (vias, 70, 400, "70 Vias"),
            (lambda count: message({"Contact": ["<sip:h>"] * count}), 70, 400, "70 entries"),
            (lambda count: message({"Contact": "<sip:h>" + ";p" * count}), 128, 400, "Contact"),
            (lambda count: message({"Contact": f"<sip:h{';p' * count}>"}), 128, 400, "Contact"),
            (m_lines, 16, 488, "16 m-lines"),
            (size, 65_535, 513, "max_message_bytes")):
        assert outcome(phone, core, make(limit)).status == 486, cause
        refusal = outcome(phone, core, make(limit + 1))
        assert refusal.status == status and cause in refusal["Warning"]


def test_what_is_kept_of_a_register_has_a_size(capped, lab, core):
    capped()
    phone = lab.phone()

    def padded(start, size, end=""):
        return start + "x" * (size - len(start + end)) + end

    for header, limit in (
            (lambda size: {"Security-Client": padded("tls;p=", size)}, 8_192),
            (lambda size: {"Call-ID": padded(token(), size)}, 1_024),
            (lambda size: {"To": f"<{padded('sip:', size, '@h')}>"}, 1_024),
            (lambda size: {"Authorization": f'Digest username="{"x" * size}"'}, 1_024)):
        assert outcome(phone, core, phone.register_request(header(limit))).status == 486
        refusal = outcome(phone, core, phone.register_request(header(limit + 1)))
        assert refusal.status == 400 and f"{limit} bytes" in refusal["Warning"]


@pytest.mark.parametrize("crowd", ["devices", "identities"])
def test_the_33rd_registration_ends_the_one_that_would_expire_first(capped, lab, core, crowd):
    alg = capped(OPEN, {"core.reg_event": False, "control.socket": "alg.sock"})
    phone, made = lab.phone(security_client=[]), []
    for number in range(33):
        if crowd == "devices":
            phone = lab.phone(security_client=[])
        else:
            phone.aor = f"sip:line{number}@{DOMAIN}"
        phone.register(core, expires=300 if number == 7 else 600)
        made.append((phone.aor, host_port(phone.flow.local)))
    del made[7]
    assert sorted((row["IDENTITY"], row["ADDRESS"])
                  for row in rows_of(limenctl(alg, "registrations"))) == sorted(made)


def test_a_request_has_so_many_forks_and_no_more(capped, lab, core):
    capped()
    phone = registered(lab, core)
    sent = phone.send_request("INVITE", core.aor, body=sdp.audio((PHONE, 4000)))
    invite = core.expect_request("INVITE")

    def respond(status, forks, body=""):
        for fork in forks:
            core.respond(invite, status, {"To": f"{invite['To']};tag={fork}"}, body)

    def tag_of(message):
        return int(parameters(message["To"])["tag"])

    respond(180, range(33))
    assert [tag_of(phone.expect_response(sent, 180)) for _ in range(32)] == [*range(32)]
    respond(200, range(65), sdp.audio((CORE, 4000)))
    assert [tag_of(phone.expect_response(sent, 200)) for _ in range(16)] == [*range(16)]
    for method in ("ACK", "BYE"):
        assert [tag_of(core.expect_request(method)) for _ in range(16, 64)] == [*range(16, 64)]
    phone.expect_nothing()
    core.expect_nothing()


def test_a_call_id_has_so_many_dialogs_and_no_more(capped, lab, core):
    capped()
    phone = registered(lab, core)
    headers = {"Call-ID": token(), "Event": "presence"}
    for _ in range(128):
        sent = phone.send_request("SUBSCRIBE", core.aor, headers)
        core.respond(core.expect_request("SUBSCRIBE", call_id=headers["Call-ID"]), 200)
        phone.expect_response(sent, 200)
    phone.expect_response(phone.send_request("SUBSCRIBE", core.aor, headers), 482)


def test_the_costliest_shapes_within_the_limits_take_little_time(capped, lab, core):
    capped({"limits.requests_per_phone": 100_000})
    phone = registered(lab, core)
    streams = [f"m=audio {4000 + 2 * each} RTP/AVP 8" for each in range(16)]
    for body in (sdp.describe(PHONE, ["a=x"] * 12_000 + streams),
                 sdp.describe(PHONE, ["a=setup:active"] * 3_800 + streams),
                 sdp.describe(PHONE, streams + [""] * 30_000),
                 sdp.describe(PHONE, ["m=audio 4000 RTP/AVP" + " 8" * 30_000])):
        response = outcome(phone, core, phone.request("INVITE", core.aor, body=body))
        assert response.status in (486, 488, 513)


def test_half_received_messages_share_one_budget(many_descriptors, capped, lab, core):
    alg = capped({"transport.message_timeout": "1h"})
    phone = registered(lab, core)
    unfinished = b"MESSAGE sip:a@b SIP/2.0\r\nl: 65000\r\n\r\n" + bytes(60_000)
    streams = []
    while len(streams) * len(unfinished) < 1.25 * SPARE_BYTES:
        streams.append(connection(lab, f"127.0.1.{1 + len(streams) % 8}"))
        streams[-1].sendall(unfinished)
    alg.wait_until(lambda: alg.metric(CLOSED, reason="max_buffered_bytes") > len(streams) / 2,
                   "the oldest to be closed")
    assert_closed(streams[0])
    alg.wait_for_log("transport.max_buffered_bytes is reached")
    in_several_records = phone.request("MESSAGE", core.aor, body="x" * 50_000)
    assert outcome(phone, core, in_several_records).status == 486


def test_responses_that_nobody_reads_count_against_that_budget(capped, lab, core):
    alg = capped({"transport": {"max_buffered_bytes": 4 << 20, "max_send_queue_bytes": 1 << 26,
                                "message_timeout": "1h"}})
    phone, deaf = registered(lab, core), connection(lab, "127.0.1.1")
    echoed = bytes(phone.request("OPTIONS", core.aor, {"From": "x" * 16_000}))
    with pytest.raises(ConnectionError):
        for _ in range(SPARE_BYTES // len(echoed)):
            deaf.sendall(echoed)
    alg.wait_for_metric(CLOSED, 1, reason="max_buffered_bytes")
    assert outcome(phone, core, phone.request("MESSAGE", core.aor)).status == 486


@pytest.mark.parametrize("limit, port", [("max_connections_per_source", 5060),
                                         ("max_handshakes_per_source", 5061)])
def test_a_source_has_its_default_share_and_no_more(many_descriptors, capped, lab, core, limit,
                                                    port):
    alg = capped({"transport.handshake_timeout": "1h"})
    for _ in range(4_096 if port == 5060 else 512):
        connection(lab, "127.0.1.1", port)
    assert_closed(connection(lab, "127.0.1.1", port))
    alg.wait_for_metric("limen_alg_connections_refused_total", 1, limit=limit)
    registered(lab, core)


def test_an_ipv6_source_is_its_prefix(capped, lab, loopback, core):
    same, also_same, other = "fd00:1::1", "fd00:1::ffff:2", "fd00:1:0:1::1"
    loopback.add_addresses("lo", [f"{each}/128" for each in (same, also_same, other)])
    capped(OPEN, {"access.address": [ACCESS, ACCESS6], "limits.requests_per_source": 2,
                  "transport.max_connections_per_source": 1})
    connection(lab, same)
    assert_closed(connection(lab, also_same))
    registered(lab, core, ipv6=True, protocol="tls", address=(other, 0))

    first, second, third = (lab.phone(ipv6=True, address=(each, 5060), security_client=[])
                            for each in (same, also_same, other))
    assert outcome(first, core, first.request("MESSAGE", core.aor, BALLAST)).status == 403
    assert outcome(second, core, second.request("MESSAGE", core.aor)).status == 503
    assert outcome(third, core, third.request("MESSAGE", core.aor)).status == 403


def test_a_noisy_neighbour_behind_one_nat_harms_no_phone(capped, lab, core):
    alg = capped(OPEN, {"limits.requests_per_source": 2})
    phone = registered(lab, core, security_client=[])
    noisy = lab.phone("noisy", security_client=[])
    assert noisy.address[0] == phone.address[0]
    refusal, passed = first_refusal(
        noisy, core, lambda: noisy.register_request({"Call-ID": token()}))
    assert passed >= 6 and "limits.requests_per_source" in refusal["Warning"]
    assert 5 <= int(refusal["Retry-After"]) <= 10
    alg.wait_for_metric(THROTTLED, 1, limit="requests_per_source")

    for _ in range(12):
        assert outcome(phone, core, phone.request("MESSAGE", core.aor)).status == 486
    assert outcome(noisy, core, noisy.request("MESSAGE", SOS)).status == 486
    registered(lab, core, "bob", protocol="tls")  # Forged datagrams could have spent that rate.


def test_a_phone_past_its_rate_keeps_its_calls_and_its_registration(capped, lab, core):
    alg = capped({"limits.requests_per_phone": 2})
    phone, other = registered(lab, core), registered(lab, core, "bob")
    caller, callee = lab.call(phone, core)
    refusal, passed = first_refusal(phone, core, lambda: phone.request("MESSAGE", core.aor))
    assert passed >= 7 and "limits.requests_per_phone" in refusal["Warning"]
    alg.wait_for_metric(THROTTLED, 1, limit="requests_per_phone")
    assert outcome(other, core, other.request("MESSAGE", core.aor)).status == 486
    assert outcome(phone, core, phone.request("MESSAGE", SOS)).status == 486
    phone.register(core)
    caller.hang_up(callee)


def test_the_repeat_of_a_refused_request_is_refused_alike(capped, lab, core):
    capped(OPEN, {"limits.requests_per_phone": 2})
    phone = registered(lab, core, security_client=[])
    refusal, _ = first_refusal(phone, core, lambda: phone.request("MESSAGE", core.aor))
    refused = next(message for sent, message in reversed(phone.history) if sent)
    time.sleep(1)  # Its rate now allows two more.
    phone.send(refused)
    phone.wait_until(lambda: [each for each in phone.retransmissions
                              if bytes(each) == bytes(refusal)], "the same 503")
    assert outcome(phone, core, phone.request("MESSAGE", core.aor)).status == 486


def test_a_refusal_is_forgotten_with_its_transaction(capped, lab, core):
    """A phone with poor random numbers may start afresh with the same identifiers."""
    capped({"limits.requests_per_phone": 2, "sip.t1": "50ms"})
    phone = registered(lab, core)
    first_refusal(phone, core, lambda: phone.request("MESSAGE", core.aor))
    refused = next(message for sent, message in reversed(phone.history) if sent)
    time.sleep(64 * 0.05)
    phone.send(refused)
    core.expect_request("MESSAGE", call_id=refused["Call-ID"])


def test_only_the_ack_of_its_own_refusal_ends_at_the_edge(capped, lab, core):
    """A refusal on the callee's leg lends its To tag to a response on the caller's."""
    capped({"limits.requests_per_phone": 2})
    noisy, phone = registered(lab, core, "noisy"), registered(lab, core)
    refusal, _ = first_refusal(noisy, core, lambda: noisy.request("MESSAGE", core.aor))
    caller, callee = lab.party(phone), lab.party(core)
    caller.dial(core.aor)
    callee.invite = core.expect_request("INVITE")
    callee.answer({"To": refusal["To"]})
    caller.confirm()
    core.expect_request("ACK")


def test_made_up_dialogs_spend_nothing_of_an_unregistered_emergency_call(capped, lab, core):
    capped({"limits.requests_per_source": 2})
    stranger, noisy = lab.phone("anonymous"), lab.phone("noisy")
    caller, psap = lab.party(stranger, None), lab.party(core)
    caller.call(psap, SOS)
    tagged = {"To": f"<{core.aor}>;tag=1"}
    assert outcome(noisy, core, noisy.request("BYE", core.aor, tagged | BALLAST)).status == 403
    assert outcome(noisy, core, noisy.request("BYE", core.aor, tagged)).status == 503
    caller.hang_up(psap)


def test_false_emergencies_leave_transactions_for_calls_and_registered_phones(capped, lab, core):
    capped({"limits.transactions": 100, "limits.queueing_delay": "1h", "sip.t1": "5s"})
    phone, stranger = registered(lab, core), lab.phone("anonymous")
    caller, callee = lab.call(phone, core)
    for _ in range(101):  # The core answers none of them.
        stranger.send_request("MESSAGE", SOS)
    assert "limits.transactions" in stranger.expect_response(None, 503)["Warning"]
    assert outcome(phone, core, phone.request("MESSAGE", SOS)).status == 486
    caller.hang_up(callee)


@pytest.mark.parametrize("claim", ["emergency", "dialog"])
def test_one_phone_cannot_take_the_transactions_that_others_need(capped, lab, core, claim):
    capped({"limits.transactions": 100, "limits.queueing_delay": "1h", "sip.t1": "5s"})
    phone, greedy = registered(lab, core), registered(lab, core, "greedy")
    caller, callee = lab.call(phone, core)
    dialog = lab.call(greedy, core)[0].dialog
    for _ in range(101):  # The core answers none of them.
        greedy.send_request("MESSAGE", SOS) if claim == "emergency" else dialog.send("INFO")
    assert "limits.transactions" in greedy.expect_response(None, 503)["Warning"]
    assert outcome(phone, core, phone.request("MESSAGE", SOS)).status == 486
    callee.hang_up(caller)


def test_a_flow_whose_registration_has_ended_counts_as_a_strangers(capped, lab, core):
    capped({"limits.requests_per_source": 2})
    phone = registered(lab, core)
    phone.register(core, expires=0)
    refusal, _ = first_refusal(phone, core, lambda: phone.request("MESSAGE", core.aor))
    assert "limits.requests_per_source" in refusal["Warning"]


def test_what_a_phone_repeats_is_relayed_only_so_often(capped, lab, core):
    capped()
    phone = registered(lab, core)
    _, callee = lab.call(core, phone)
    caller, _ = lab.call(phone, core)
    for _ in range(40):
        phone.send(callee.answered)
        caller.dialog.send("ACK")
    assert outcome(phone, core, phone.request("MESSAGE", core.aor)).status == 486
    assert [each.method for each in core.retransmissions].count("INVITE") == 32
    assert [each.method for each in core.inbox].count("ACK") == 32


def test_acks_below_the_latest_invite_count_as_repeats(capped, lab, core):
    capped()
    phone = registered(lab, core)
    invite = phone.send_request("INVITE", core.aor, {"CSeq": "1000 INVITE"})
    core.respond(core.expect_request("INVITE"), 200)
    dialog = Dialog.as_caller(phone, phone.expect_response(invite, 200))
    for cseq in [*range(1, 41), 1000]:
        dialog.send("ACK", {"CSeq": f"{cseq} ACK"})
    assert outcome(phone, core, phone.request("MESSAGE", core.aor)).status == 486
    assert [each.cseq for each in core.inbox if each.method == "ACK"] == [*range(1, 33), 1000]


def test_large_provisional_responses_count_by_their_size_and_leave_room_for_the_200(capped, lab,
                                                                                    core):
    capped()
    phone = registered(lab, core)
    caller, callee = lab.party(core, None), lab.party(phone)
    sent = caller.dial(phone.aor)
    callee.ring()
    for number in range(1, 20):  # Each counts as 15.
        phone.respond(callee.invite, 183, {"Require": "100rel", "RSeq": number,
                                           "X": ["x" * 14_400] * 4})
        if number <= 9:
            core.expect_response(sent, 183)
    callee.answer()
    core.wait_until(lambda: [each for each in core.inbox if each.status == 200], "the 200")
    assert 183 not in [each.status for each in core.inbox]


def test_a_cancel_takes_no_transaction_and_passes_only_a_short_reason(capped, lab, core):
    capped({"limits.transactions": 100, "sip.t1": "5s"})
    phone, stranger = registered(lab, core), lab.phone("anonymous")
    for size, passes in ((1_024, True), (1_025, False)):
        invite = stranger.send_request("INVITE", SOS)
        core.respond(core.expect_request("INVITE"), 180)
        stranger.expect_response(invite, 180)
        reason = "SIP;text=".ljust(size, "x")
        cancel = stranger.request("CANCEL", SOS, {
            name: invite[name] for name in ("From", "To", "Call-ID")} | {
            "Via": [invite["Via"], *HEAVY_VIAS], "CSeq": invite["CSeq"].replace("INVITE", "CANCEL"),
            "Reason": reason})
        stranger.send(cancel)
        stranger.expect_response(cancel, 200)
        seen = core.expect_request("CANCEL", call_id=invite["Call-ID"])
        assert seen.get("Reason") == (reason if passes else None)
    assert outcome(phone, core, phone.request("MESSAGE", core.aor)).status == 486


def test_a_phone_cannot_pass_for_a_psap_that_calls_back(capped, lab, core):
    capped()
    phone = registered(lab, core)
    for sent, seen in (("PSAP-callback", None), ("urgent", "urgent")):
        phone.send_request("MESSAGE", core.aor, {"Priority": sent})
        assert core.expect_request("MESSAGE").get("Priority") == seen


def test_large_unanswered_registrations_cannot_fill_the_memory(capped, lab):
    """The core is silent, so each REGISTER that is admitted is kept."""
    core = lab.core()
    capped(OPEN, {"core.next_hop": f"sip:{CORE}:5070;transport=udp", "sip.t1": "5s",
                  "limits": {"transactions": 2_000, "requests_per_source": 1_000_000,
                             "queueing_delay": "1h"}})
    lab.keep(core.network.bind(CORE, 5070))
    stranger = lab.phone(protocol="tcp", security_client=[])
    template = bytes(stranger.register_request({"Call-ID": "@@", "X": ["x" * 15_000] * 4}))
    for number in range(int(1.25 * SPARE_BYTES) // len(template)):
        stranger.flow.send(template.replace(b"@@", b"%d" % number))
    assert "limits.transactions" in stranger.expect_response(None, 503)["Warning"]


def test_a_503_does_not_tell_the_core_to_stay_away(capped, lab, core):
    capped({"limits.transactions": 20})
    phone = registered(lab, core)
    for _ in range(20):
        core.send_request("MESSAGE", phone.aor)
    refusal = core.expect_response(None, 503)
    assert "limits.transactions" in refusal["Warning"] and "Retry-After" not in refusal


def test_refusals_do_not_flood_the_log(capped, lab):
    alg = capped()
    assert alg.samples("limen_alg_refusals_total") == [({"status": "503"}, 0)]
    stranger, started = lab.phone(protocol="tcp"), time.monotonic()
    stranger.flow.send(bytes(stranger.request("MESSAGE", "sip:a@b")) * 1_000)
    alg.wait_for_metric("limen_alg_refusals_total", 1_000)
    periods = 1 + (time.monotonic() - started) // 10
    assert 100 <= alg.log.count("refused MESSAGE") <= 100 * periods
