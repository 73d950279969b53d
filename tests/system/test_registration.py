"""A registration's flow and its life (RFC 3327, RFC 5626, RFC 3680, TS 24.229 5.2.3 to 5.2.5)."""

import pytest

from lab.media import assert_two_way
from lab.sip.agent import DOMAIN, Dialog, token
from lab.sip.message import parameters, uri_of
from support.caps import cap
from support.registrations import (REGISTRATIONS, TEL, asserted, notify, registration,
                                   status_of_message)


def test_register_carries_path_and_the_visited_network(lab, agw, core):
    lab.alg({"core.network_id": "visited.example"})
    phone = lab.phone()
    contact = phone.contact + ';+sip.instance="<urn:uuid:1>";reg-id=1'
    elsewhere = "<sip:192.0.2.1;lr>"
    phone.send(phone.register_request({"Contact": contact, "Supported": None,
                                       "Route": elsewhere, "Path": elsewhere}))
    seen = core.expect_request("REGISTER")
    (path,) = seen.values("Path")
    assert path.endswith("@127.0.0.11:5060;lr;ob>")
    assert seen.values("Require") == seen.values("Supported") == ["path"]
    assert seen["Contact"] == contact and "Route" not in seen
    assert seen["P-Visited-Network-ID"] == '"visited.example"'
    charging = parameters("vector;" + seen["P-Charging-Vector"])
    assert charging["icid-value"] and "visited.example" in charging["orig-ioi"]


def test_the_core_hears_430_once_the_connection_is_gone(phone, core, alg):
    assert status_of_message(core, phone) == 200
    phone.disconnect()
    assert status_of_message(core, phone) == 430


def test_a_registration_does_not_serve_another_connection(phone, core):
    registered = phone.flow
    phone.connect("tls")
    phone.expect_response(phone.send_request("MESSAGE", core.aor), 403)
    core.send_request("MESSAGE", phone.aor)
    assert phone.expect_request("MESSAGE").flow is registered


def test_a_call_follows_its_phone_to_a_new_connection(lab, phone, core, alg):
    caller, callee = lab.call(phone, core)
    phone.disconnect()
    assert status_of_message(core, phone) == 430
    phone.connect("tls")
    phone.register(core)
    assert alg.metric(REGISTRATIONS) == 1
    assert_two_way(caller.media, callee.media)
    callee.hang_up(caller)


@pytest.mark.parametrize("verdict", [403, None], ids=["failed", "abandoned"])
def test_another_attempt_never_harms_a_registration(lab, phone, core, alg, verdict):
    rival = lab.phone("alice")
    sent = rival.send(rival.register_request({"Contact": phone.contact}))
    core.serve_register()
    rival.learn(rival.expect_response(sent, 401))
    if verdict:
        sent = rival.send(rival.register_request({"Contact": phone.contact}, expires=0))
        core.respond(core.expect_request("REGISTER"), verdict)
        rival.expect_response(sent, verdict)
        rival.wait_until(lambda: rival.flow.closed, "the connection to close")  # TS 33.203 O.3.1.1.
    assert status_of_message(core, phone) == 200
    phone.register(core)


def test_a_refused_refresh_leaves_the_registration(phone, core):
    sent = phone.send(phone.register_request())
    core.respond(core.expect_request("REGISTER"), 403)
    phone.expect_response(sent, 403)
    assert status_of_message(core, phone) == 200


def test_two_devices_of_one_user_are_both_reachable(lab, phone, core):
    first = core.bindings[phone.aor]
    tablet = lab.phone("alice")
    tablet.register(core)
    assert status_of_message(core, tablet) == 200
    core.bindings[phone.aor] = first
    assert status_of_message(core, phone) == 200


@pytest.mark.parametrize("contact", [None, "*"])
def test_deregistration_ends_the_registration_and_its_calls(lab, phone, core, alg, agw, contact):
    binding = core.bindings[phone.aor]
    lab.call(phone, core)
    phone.register(core, {"Contact": contact} if contact else None, expires=0)
    for agent in (phone, core):
        bye = agent.expect_request("BYE")
        assert "de-registered" in bye["Reason"]
        agent.respond(bye, 200)
    agw.wait_for_metric("limen_agw_contexts", 0)
    core.bindings[phone.aor] = binding
    assert status_of_message(core, phone) == 430
    phone.expect_response(phone.send_request("MESSAGE", core.aor), 403)


def test_a_registration_expires_when_the_core_said(lab, alg, core):
    phone = lab.phone(protocol="tls")
    sent = phone.send(phone.register_request(expires=600))
    core.accept(core.expect_request("REGISTER"), expires=1)
    phone.learn(phone.expect_response(sent, 200))
    alg.wait_for_log("registration of sip:alice@ims.example ended: expired")
    assert status_of_message(core, phone) == 430
    phone.expect_response(phone.send_request("MESSAGE", core.aor), 403)


def test_the_core_ends_a_registration_by_the_reg_event(phone, core, alg):
    sent = phone.send_request("SUBSCRIBE", phone.aor, {"Event": "reg", "Expires": 600})
    seen = core.expect_request("SUBSCRIBE")
    own = Dialog.as_callee(core, seen, core.respond(seen, 200))
    phone.expect_response(sent, 200)

    notify(core, phone, 1, registration(phone.aor, "<sip:alice@192.0.2.9>", "terminated", "expired")
           .replace('id="1" state="terminated"', 'id="1" state="active"'))
    assert alg.metric(REGISTRATIONS) == 1  # That was another device.
    notify(core, phone, 0, registration(phone.aor, phone.contact, "terminated", "rejected"))
    assert alg.metric(REGISTRATIONS) == 1  # That was overtaken.
    notify(core, phone, 2, "<unclosed>", status=400)
    notify(core, phone, 2, registration(phone.aor, phone.contact, "terminated", "rejected"))
    assert status_of_message(core, phone) == 430
    phone.expect_response(phone.send_request("MESSAGE", core.aor), 403)

    own.send("NOTIFY", {"Event": "reg", "Subscription-State": "terminated"})
    phone.expect_request("NOTIFY")  # The phone can still be told.


def test_the_reg_event_adds_and_removes_identities(phone, core):
    assert asserted(phone, core, TEL) == phone.aor
    notify(core, phone, 0, registration(phone.aor, phone.contact), registration(TEL, phone.contact))
    assert asserted(phone, core, TEL) == TEL
    notify(core, phone, 1, registration(TEL, phone.contact, "terminated", "unregistered"))
    assert asserted(phone, core, TEL) == phone.aor


def test_a_full_state_that_no_longer_lists_the_contact_ends_it(phone, core, alg):
    notify(core, phone, 0, state="full")
    notify(core, phone, 1, registration(phone.aor, phone.contact), state="full")
    assert alg.metric(REGISTRATIONS) == 1
    notify(core, phone, 2, registration(phone.aor, "<sip:alice@192.0.2.9>"), state="full")
    alg.wait_for_metric(REGISTRATIONS, 0)


def test_contacts_that_differ_in_a_parameter_are_two_bindings(lab, alg, core):
    phone = lab.phone(protocol="tls", security_client=[])
    old, new = (phone.contact.replace(">", f";rinstance={n}>") for n in "ab")
    sent = phone.send(phone.register_request({"Contact": new}))
    core.accept(core.expect_request("REGISTER"), {"Contact": f"{old};expires=0, {new};expires=600"})
    phone.expect_response(sent, 200)
    phone.register(core, {"Contact": old}, expires=0)
    assert alg.metric(REGISTRATIONS) == 1


def test_strangers_cannot_crowd_out_a_registered_phone(lab, agw, core):
    lab.enter_context(cap(lab.alg({"limits": {"transactions": 20, "registration_attempts": 2}})))
    phone, stranger = lab.phone(), lab.phone("bob")
    phone.register(core)
    for _ in range(30):
        stranger.expect_response(stranger.send(stranger.register_request({"Security-Client": "x"})),
                                 494)
    for _ in range(12):
        stranger.send(stranger.register_request({"Call-ID": token()}))
    stranger.expect_response(None, 503)
    core.expect_request("REGISTER")
    core.wait_until(lambda: len(core.inbox) >= 8, "the REGISTERs that were admitted")
    for register in list(core.inbox):
        core.challenge(register)
    core.inbox.clear()
    phone.register(core)


def test_the_oldest_challenge_is_forgotten_first(lab, agw, core):
    lab.enter_context(cap(lab.alg({"limits.registration_attempts": 2})))
    phones = [lab.phone(user, security_client=["tls"]) for user in ("alice", "bob", "carol")]
    for phone in phones:
        sent = phone.send(phone.register_request())
        core.serve_register()
        phone.learn(phone.expect_response(sent, 401))
    first, second, _ = phones
    first.expect_response(first.send(first.register_request({"Security-Client": None})), 494)
    second.register(core, {"Security-Client": None})


def test_at_the_limit_of_registrations_a_refresh_still_passes(lab, agw, core):
    lab.enter_context(cap(lab.alg({"limits.registrations": 2})))
    first, second, third = (lab.phone(user) for user in ("alice", "bob", "carol"))
    first.register(core)
    second.register(core)
    refusal = third.expect_response(third.send(third.register_request()), 503)
    assert "limits.registrations" in refusal["Warning"]
    first.register(core)


def test_the_reg_event_shortens_a_registration(phone, core, alg):
    shortened = registration(phone.aor, phone.contact, event="shortened", more='expires="1"')
    notify(core, phone, 0, shortened)
    alg.wait_for_metric(REGISTRATIONS, 0)


def test_the_subscription_is_the_p_cscfs_own_and_is_refreshed(lab, alg, core):
    core.accepts_subscriptions = False
    phone = lab.phone()
    phone.register(core)
    first = core.expect_request("SUBSCRIBE")
    assert (first.uri, first["Event"]) == (f"sip:alice@{DOMAIN}", "reg")
    assert uri_of(core.bindings[phone.aor].path[0]).startswith(uri_of(first["P-Asserted-Identity"]))
    assert int(first["Expires"]) > 600
    accepted = core.respond(first, 200, {"Expires": 1})
    refresh = core.expect_request("SUBSCRIBE")
    assert (refresh["To"], refresh.cseq) == (accepted["To"], first.cseq + 1)
