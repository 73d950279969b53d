"""The ALG as a stateful proxy (RFC 3261 16 and 17), and what it says to bad SIP."""

import pytest

from lab import sdp
from lab.address import ACCESS
from lab.media import assert_two_way
from lab.sip.agent import Dialog
from lab.sip.message import Message, parameters, uri_of
from support.caps import cap

CONTEXTS = "limen_agw_contexts"


@pytest.fixture
def alg(lab, agw):
    return lab.alg({"sec_agree.required": False})


@pytest.fixture
def plain(lab, alg, core):
    made = lab.phone("bob", security_client=[])
    made.register(core)
    return made


@pytest.mark.parametrize("core_protocol", ["udp", "tcp"])
@pytest.mark.parametrize("protocol", ["udp", "tcp", "tls"])
def test_calls_cross_between_any_two_transports(lab, agw, protocol, core_protocol):
    lab.alg({"sec_agree.required": False,
             "core.next_hop": f"sip:127.0.0.30:5060;transport={core_protocol}"})
    core = lab.core(protocol=core_protocol)
    core.service_route = []
    phone = lab.phone(protocol=protocol, security_client=["sdes-srtp;mediasec"])
    phone.register(core, {"Require": "mediasec", "Proxy-Require": "mediasec"})
    for ends in ((phone, core), (core, phone)):
        caller, callee = lab.call(*ends)
        assert_two_way(caller.media, callee.media)
        assert callee.invite.flow.protocol == (protocol if ends[1] is phone else core_protocol)
        assert len(callee.invite.values("Record-Route")) == 2
        assert callee.invite["Max-Forwards"] == "69"
        callee.hang_up(caller)


def test_any_method_passes_with_its_fields_and_body(phone, core):
    fields = {"X-Odd": 'a , "b,c"  ;d', "Date": "not a date", "Allow": ["INVITE,ACK", "BYE"],
              "Content-Type": "application/octet-stream"}
    body = "\x00\x01\r\n\r\nbinary\n"
    for sender, receiver in ((phone, core), (core, phone)):
        sent = sender.send_request("FROBNICATE", receiver.aor, fields, body)
        seen = receiver.expect_request("FROBNICATE")
        assert seen.body == body and "Record-Route" not in seen
        assert all(seen.lines(name) == sent.lines(name) for name in [*fields, "From", "To"])
        receiver.respond(seen, 299)
        assert len(sender.expect_response(sent, 299).values("Via")) == 1


def test_a_phone_behind_nat_is_reached_on_its_flow(lab, alg, core):
    phone = lab.phone(security_client=[])
    phone.sent_by = lambda: ("udp", ("10.0.0.2", 5999))
    sent = phone.send(phone.register_request({"Via": "SIP/2.0/UDP 10.0.0.2:5999;branch=z9hG4bK1"}))
    seen = core.expect_request("REGISTER")
    marks = parameters(seen.values("Via")[1])
    assert (marks["received"], int(marks["rport"])) == phone.address
    core.accept(seen)
    phone.expect_response(sent, 200)
    core.send_request("MESSAGE", phone.aor)
    assert phone.expect_request("MESSAGE").uri == "sip:alice@10.0.0.2:5999"


def test_retransmissions_are_absorbed_and_made(plain, core):
    sent = plain.send_request("MESSAGE", core.aor)
    plain.send(sent)
    seen = core.expect_request("MESSAGE")
    core.wait_until(lambda: [m for m in core.retransmissions if m.method == "MESSAGE"], "a repeat")
    core.respond(seen, 200)
    plain.expect_response(sent, 200)
    plain.send(sent)
    plain.wait_until(lambda: [m for m in plain.retransmissions if m.status == 200], "the 200 again")
    core.expect_nothing()


def test_a_repeated_200_has_the_same_key_and_is_acknowledged_again(lab, phone, core):
    caller, callee = lab.call(phone, core)
    core.send(callee.answered)
    again = phone.wait_until(lambda: phone.retransmissions, "the 200 again")[0]
    assert again.body == caller.answered.body
    caller.dialog.send("ACK")
    core.expect_request("ACK")


def test_cancel_waits_for_a_provisional_response_and_carries_its_reason(lab, phone, core, agw):
    invite = lab.party(phone).dial(core.aor)
    seen = core.expect_request("INVITE")
    cancel = Message(f"CANCEL {invite.uri} SIP/2.0", list(invite.headers), flow=invite.flow)
    cancel.update({"CSeq": "1 CANCEL", "Reason": "Q.850;cause=16"})
    phone.expect_response(phone.send(cancel), 200)
    core.expect_nothing()
    core.respond(seen, 100)
    relayed = core.expect_request("CANCEL")
    assert (relayed.branch, relayed["Reason"]) == (seen.branch, "Q.850;cause=16")
    core.respond(relayed, 200)
    core.respond(seen, 487)
    phone.expect_response(invite, 487)
    assert core.expect_request("ACK").branch == seen.branch
    agw.wait_for_metric(CONTEXTS, 0)


def test_a_silent_core_times_out_and_frees_the_gateway(lab, agw, core):
    lab.alg({"sip.t1": "30ms"})
    phone = lab.phone()
    phone.register(core)
    invite = lab.party(phone).dial(core.aor)
    assert "does not answer" in phone.expect_response(invite, 408)["Warning"]
    agw.wait_for_metric(CONTEXTS, 0)


def test_an_unusable_answer_ends_the_call_on_both_sides(lab, phone, core, agw):
    caller = lab.party(core)
    caller.dial(phone.aor)
    invite = phone.expect_request("INVITE")
    phone.respond(invite, 200, body=sdp.audio(("127.0.0.20", 4000)))  # In clear.
    assert "Warning" in core.expect_response(caller.invite, 488)
    phone.expect_request("ACK")
    assert "Reason" in phone.expect_request("BYE")
    agw.wait_for_metric(CONTEXTS, 0)


def test_stopping_ends_calls_on_both_sides(lab, phone, core, alg, agw):
    caller, _ = lab.call(phone, core)
    assert alg.stop() == 0
    assert core.expect_request("BYE").cseq == caller.invite.cseq + 1
    assert phone.expect_request("BYE").uri == uri_of(phone.contact)
    assert agw.metric(CONTEXTS) == 0


def test_a_notify_may_overtake_the_200_and_the_last_one_ends_the_dialog(phone, core):
    subscribe = phone.send_request("SUBSCRIBE", core.aor, {"Event": "presence"})
    seen = core.expect_request("SUBSCRIBE")
    accepted = core.response(seen, 200, {"Expires": 600})
    notifier = Dialog.as_callee(core, seen, accepted)
    sent = notifier.send("NOTIFY", {"Subscription-State": "active;expires=600"})
    notify = phone.expect_request("NOTIFY")
    assert len(notify.values("Record-Route")) == 2
    phone.respond(notify, 200)
    core.expect_response(sent, 200)
    core.send(accepted)
    subscriber = Dialog.as_caller(phone, phone.expect_response(subscribe, 200))
    notifier.send("NOTIFY", {"Subscription-State": "terminated"})
    phone.expect_request("NOTIFY")
    phone.expect_response(subscriber.send("SUBSCRIBE"), 481)


@pytest.mark.parametrize("trusted", [True, False])
def test_a_large_request_of_a_udp_phone_comes_and_goes_over_tcp(lab, agw, core, trusted):
    lab.alg({"sec_agree.required": False, "access.trust_source_address": trusted})
    plain = lab.phone(security_client=[])
    plain.register(core)
    plain.connect("tcp")  # RFC 3261 18.1.1.
    via = f"SIP/2.0/TCP {plain.address[0]}:{plain.address[1]};branch=z9hG4bKlarge"
    plain.send_request("MESSAGE", core.aor, {"Via": via, "Content-Type": "text/plain"}, "x" * 1400)
    if trusted:
        seen = core.expect_request("MESSAGE")
        assert seen.flow.protocol == "tcp" and uri_of(seen["P-Asserted-Identity"]) == plain.aor
    else:
        plain.expect_response(None, 403)


def test_one_phone_cannot_take_every_dialog(lab, agw, core):
    lab.enter_context(cap(lab.alg({"limits.dialogs_per_phone": 2})))
    greedy, other = lab.phone(), lab.phone("bob")
    for phone in (greedy, other):
        phone.register(core)
    first, second = lab.call(greedy, core)
    lab.call(greedy, core)
    greedy.expect_response(greedy.send_request("SUBSCRIBE", core.aor), 403)
    lab.call(other, core)
    first.hang_up(second)
    lab.call(greedy, core)


def test_the_edge_answers_a_ping(alg, core):
    core.expect_response(core.send_request("OPTIONS", "sip:127.0.0.11:5060"), 200)
    core.expect_response(core.send_request("MESSAGE", "sip:nobody@127.0.0.11:5060"), 404)


def test_a_request_whose_via_names_the_broadcast_address_is_answered_at_its_source(phone, core):
    via = "SIP/2.0/TLS 255.255.255.255;branch=z9hG4bKeveryone"
    request = phone.send_request("MESSAGE", core.aor, {"Via": via})
    core.respond(core.expect_request("MESSAGE"), 200)
    phone.expect_response(request, 200)


BAD = [
    ({"Call-ID": None}, 400, "no Call-ID"),
    ({"From": ["<sip:a@b>;tag=1", "<sip:c@d>;tag=2"]}, 400, "more than one From"),
    ({"To": '"open <sip:a@b>'}, 400, "malformed To"),
    ({"CSeq": "99999999999 MESSAGE"}, 400, "malformed CSeq"),
    ({"CSeq": "1 INVITE"}, 400, "another method"),
    ({"Contact": "<sip:a@b:99999>"}, 400, "malformed Contact"),
    ({"Max-Forwards": "many"}, 400, "malformed Max-Forwards"),
    ({"Route": ",".join(["<sip:a;lr>"] * 500)}, 400, "more than 70 entries in Route"),
    ({"Via": "SIP/2.0/UDP"}, 400, "malformed Via"),
    ({"Max-Forwards": 0}, 483, "Max-Forwards"),
    ({"Proxy-Require": "teleport"}, 420, "teleport"),
]


@pytest.mark.parametrize("protocol", ["udp", "tls"])
def test_bad_sip_is_refused_with_its_cause_and_the_call_goes_on(lab, alg, core, protocol):
    phone = lab.phone(protocol=protocol, security_client=[])
    phone.register(core)
    caller, callee = lab.call(phone, core, suite=None)
    for headers, status, cause in BAD:
        phone.send_request("MESSAGE", core.aor, headers)
        assert cause in phone.expect_response(None, status)["Warning"]
    phone.expect_response(phone.send_request("MESSAGE", "http://example.net/"), 416)
    phone.expect_response(phone.cancel(phone.request("INVITE", core.aor)), 481)
    core.expect_nothing()
    assert alg.metric("limen_alg_refusals_total", status="400") == 9
    assert_two_way(caller.media, callee.media)
    caller.hang_up(callee)


def test_a_response_without_a_transaction_is_the_same_for_each_repeat(lab, plain, core):
    stranger = lab.phone("eve", security_client=[])
    for sender, request, status in (
            (plain, plain.request("MESSAGE", core.aor, {"Max-Forwards": "many"}), 400),
            (plain, plain.request("MESSAGE", core.aor, {"Via": "SIP/2.0/UDP"}), 400),
            (plain, plain.request("CANCEL", core.aor), 481),
            (plain, plain.request("OPTIONS", f"sip:{ACCESS}"), 200),
            (stranger, stranger.request("INVITE", core.aor), 403)):
        sender.send(request)
        first = sender.expect_response(None, status)
        assert "tag" in parameters(first["To"])
        sender.send(request)
        sender.wait_until(lambda: bytes(first) in map(bytes, sender.retransmissions),
                          f"the same {status}")


def test_the_ack_of_a_malformed_re_invite_ends_at_the_edge(lab, plain, core):
    caller, _ = lab.call(plain, core, suite=None)
    ack = caller.dialog.request("ACK")
    malformed = caller.dialog.send("INVITE", {"Contact": "<sip:a@b:99999>"})
    caller.dialog.send("INFO")  # Its higher CSeq overtakes the ACK.
    core.expect_request("INFO")
    plain.expect_response(malformed, 400)
    plain.send(ack)  # As for a repeat of the first 200.
    assert core.expect_request("ACK").cseq == ack.cseq
