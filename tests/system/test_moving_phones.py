"""A phone that registers from another network while its transactions are open."""

import pytest

from lab import sdp
from lab.address import PHONE
from lab.flows import call as flows
from lab.flows.media import AGREEMENTS
from lab.media import assert_two_way
from lab.restart import restart_alg
from lab.sdes import DEFAULT_SUITE
from lab.sip.call import REQUESTED
from support.flows import assert_contexts, finish, new_call, running_call

INSTANCE = ';+sip.instance="<urn:gsma:imei:35000000-000000-0>"'
KINDS = ["audio", "video"]


@pytest.fixture
def alg(lab, agw):
    """Without latching, since a latched source would pass even a wrong filter."""
    return lab.alg({"sec_agree.required": False, "media.access.latching": False})


@pytest.fixture(params=["plain over udp", "plain over tls", "sdes over tls"])
def phone(lab, alg, core, request):
    protection, protocol = request.param.split(" over ")
    made = lab.phone(protocol=protocol,
                     security_client=AGREEMENTS[protection] if protocol == "tls" else [])
    made.register(core, {"Contact": made.contact + INSTANCE})
    return made


def move(phone, core, host="127.0.7.20", protocol=None):
    """The former flow stays open, as it does at the edge when a network is lost."""
    phone.address = (host, phone.address[1])
    phone.connect(protocol or phone.flow.protocol)
    phone.register(core, {"Contact": phone.contact + INSTANCE})


def last_received(phone):
    return next(message for sent, message in reversed(phone.history) if not sent)


def test_a_phone_moves_to_another_network_with_an_offer_open(lab, agw, phone, core):
    call = running_call(lab, phone, core, KINDS)
    invite = call.offer(call.callee)
    phone.disconnect()
    move(phone, core)
    for medium in call.caller.media:
        medium.move()
    invite.arrived.flow = phone.flow
    call.accept(invite)
    finish(agw, call)


def test_responses_follow_a_phone_that_has_moved(lab, agw, phone, core):
    call = new_call(lab, phone, core, KINDS)
    for method, host in (("INVITE", "127.0.7.20"), ("INVITE", "127.0.8.20"),
                         ("UPDATE", "127.0.9.20")):
        for medium in call.caller.media:
            medium.move()
        offer = call.offer(call.caller, method)
        move(phone, core, host)
        call.accept(offer)
        assert last_received(phone).flow is phone.flow
        call.check()
    finish(agw, call)


def test_a_phone_that_has_moved_twice_cancels_its_call(lab, agw, phone, core):
    call = new_call(lab, phone, core, KINDS)
    invite = call.offer(call.caller)
    invite.respond(180)
    move(phone, core)
    move(phone, core, "127.0.8.20")
    invite.sent.flow = phone.flow
    core.respond(invite.cancel(), 200)
    invite.fail(487)
    assert last_received(phone).flow is phone.flow
    assert_contexts(agw, 0)


def test_a_cancel_follows_a_ringing_phone_that_has_moved(lab, agw, phone, core):
    call = new_call(lab, core, phone, KINDS)
    invite = call.offer(call.caller)
    invite.respond(180)
    move(phone, core)
    cancel = invite.cancel()
    assert cancel.flow is phone.flow
    phone.respond(cancel, 200)
    invite.arrived.flow = phone.flow
    invite.fail(487)
    assert last_received(phone).flow is phone.flow
    assert_contexts(agw, 0)


@pytest.mark.parametrize("phone", ["plain over udp"], indirect=True)
@pytest.mark.parametrize("host, step", [("127.0.7.20", 0), ("127.0.7.20", 100), (PHONE, 100)])
def test_the_500_of_a_restart_follows_a_phone_that_has_moved(
        lab, agw, alg, phone, core, host, step):
    call = new_call(lab, phone, core, KINDS)
    invite = call.offer(call.caller)
    invite.respond(180)
    phone.address = (host, phone.address[1] + step)
    move(phone, core, host)
    restart_alg(lab, alg)
    assert phone.expect_response(invite.sent, 500).flow is phone.flow


@pytest.mark.parametrize("suite", [DEFAULT_SUITE, None])
def test_media_follows_a_nat_whose_address_changes_while_the_call_rings(lab, agw, core, suite):
    lab.alg()
    phone = lab.phone()
    phone.register(core, {"Contact": phone.contact + INSTANCE})
    caller, callee = lab.party(phone, suite), lab.party(core)
    caller.media = lab.media("127.0.7.20")
    offer = sdp.audio(("10.0.0.2", 4000), caller.crypto, [REQUESTED] if suite else [])
    caller.invite = phone.send_request("INVITE", core.aor, body=offer)
    core.respond(callee.ring(), 183, body=sdp.audio(callee.media.address))
    phone.expect_response(caller.invite, 180)
    phone.expect_response(caller.invite, 183)
    move(phone, core, "127.0.7.20")
    callee.answer()
    caller.confirm()
    assert_two_way(caller.media, callee.media)


def test_media_stays_where_it_was_when_its_move_is_refused(lab, agw, phone, core):
    call = running_call(lab, phone, core, KINDS)
    move(phone, core)
    trial = call.trial()
    for medium in trial.caller.media:
        medium.move()
    flows.refused(trial, trial.caller)
    finish(agw, call)


@pytest.mark.parametrize("phone", ["plain over tls"], indirect=True)
def test_a_response_for_tls_does_not_follow_a_phone_to_udp(phone, core):
    request, protected = phone.send_request("MESSAGE", core.aor), phone.flow
    phone.security_client, phone.security_verify = [], []
    move(phone, core, protocol="udp")
    core.respond(core.expect_request("MESSAGE"), 200)
    assert phone.expect_response(request, 200).flow is protected
