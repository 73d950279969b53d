"""Call flows, each in both directions, with audio, video, fax, MSRP and BFCP in every call."""

import struct
from contextlib import closing

import pytest

from lab.flows import call as flows
from lab.flows.media import AGREEMENTS, KINDS
from lab.flows.random_call import random_call
from lab.sip.agent import Dialog
from lab.sip.message import uri_of
from support.flows import (assert_contexts, change_everything, enrolled, every_protection, finish,
                           new_call, running_call)

SEEDS = 10


@pytest.fixture
def phone(lab, alg, core, protection):
    return enrolled(lab, core, protection)


@pytest.fixture
def both_ways(phone, core):
    return [(phone, core), (core, phone)]


@every_protection
@pytest.mark.parametrize("flow", [*flows.EARLY_OFFERS, *flows.LATE_OFFERS],
                         ids=lambda flow: flow.__name__)
def test_each_flow_starts_a_call_and_changes_its_addresses_and_keys(lab, agw, both_ways, flow):
    for caller, callee in both_ways:
        call = new_call(lab, caller, callee)
        flows.start(call, flow)
        call.check()
        change_everything(call.callee)
        flow(call, call.callee)
        finish(agw, call)


@every_protection
def test_either_side_holds_and_resumes(lab, agw, phone, core):
    call = running_call(lab, phone, core)
    for flow in (flows.in_invite, flows.in_update, flows.late):
        for end in (*call.ends, *call.ends):  # One, both, the other, neither.
            end.holding = not end.holding
            flow(call, end)
            call.check()
    finish(agw, call)


@every_protection
def test_either_side_adds_and_removes_streams_and_an_answer_may_change_them(lab, agw, phone, core):
    call = running_call(lab, phone, core, ["audio"])
    for offerer in call.ends:
        for kind in KINDS[1:]:
            call.add(kind)
        flows.in_invite(call, offerer)
        call.check()
        assert_contexts(agw, len(KINDS))

        change_everything(call.other(offerer))
        flows.in_update(call, offerer)
        call.check()

        for medium in (*offerer.media[1:3], *call.other(offerer).media[3:]):
            medium.leg.removed = True
        flows.in_invite(call, offerer)
        assert_contexts(agw, 1)
    finish(agw, call)


@every_protection
def test_a_refused_cancelled_or_crossed_offer_leaves_the_call_as_it_was(lab, agw, phone, core):
    call = running_call(lab, phone, core)
    for flow in flows.REFUSED:
        for side in (0, 1):
            trial = call.trial()
            change_everything(trial.ends[side])
            trial.ends[side].holding = True
            trial.add("video")
            flow(trial, trial.ends[side])
            call.check()
            assert_contexts(agw, len(KINDS))
    flows.in_invite(call, call.caller)
    finish(agw, call)


@every_protection
def test_video_that_is_declined_after_its_preconditions_leaves_no_trace(lab, agw, phone, core):
    call = running_call(lab, phone, core, ["audio", "chat"])
    for side in (0, 1):
        trial = call.trial()
        trial.add("video")
        trial.ends[side].media[0].move()
        flows.declined_after_preconditions(trial, trial.ends[side])
        call.check()
        assert_contexts(agw, 2)
        flows.in_invite(call, call.ends[side])  # With no m-line for the video.
    finish(agw, call)


def test_a_change_of_suite_that_fails_after_its_answer_is_undone(lab, agw, alg, core):
    call = running_call(lab, enrolled(lab, core, "sdes"), core, ["audio"])
    trial = call.trial()
    trial.caller.media[0].leg.rekey("AEAD_AES_128_GCM")
    invite = trial.offer(trial.caller)
    invite.respond(183, trial.callee.describe(invite.arrived))
    invite.fail(603)
    call.check()
    flows.in_invite(call, call.callee)
    finish(agw, call)


@every_protection
def test_a_call_that_is_refused_or_cancelled_leaves_nothing(lab, agw, both_ways):
    for caller, callee in both_ways:
        for flow in (flows.refused, flows.cancelled, flows.declined_after_preconditions):
            with closing(flows.Call(caller, callee, KINDS)) as call:
                flow(call, call.caller)
                assert_contexts(agw, 0)


@every_protection
def test_sdp_in_a_multipart_body_serves_in_every_message(lab, agw, both_ways):
    for caller, callee in both_ways:
        call = new_call(lab, caller, callee)
        call.caller.multipart = call.callee.multipart = True
        for flow in (flows.with_offer_in_prack, flows.in_update, flows.late):
            flow(call, call.caller)
        finish(agw, call)


@pytest.mark.parametrize("protection", ["sdes"])
def test_neither_end_is_invited_to_add_an_early_session(lab, both_ways):
    for caller, callee in both_ways:
        call = new_call(lab, caller, callee, ["audio"])
        invite = call.offer(call.caller, headers={"Supported": "100rel, Early-Session, timer"})
        assert invite.arrived.values("Supported") == ["100rel", "timer"]


@pytest.mark.parametrize("protection", ["sdes"])
def test_an_offer_that_overlaps_another_is_told_when_to_try_again(lab, agw, phone, core):
    call = running_call(lab, phone, core, ["audio"])
    invite = call.request(call.caller, "INVITE")  # It asks for an offer.
    too_soon = call.caller.dialog.send("UPDATE", body=call.caller.describe())
    assert 0 <= int(phone.expect_response(too_soon, 500)["Retry-After"]) <= 10
    call.answer(call.caller, invite.respond(200, call.callee.describe()), invite.acknowledge)
    finish(agw, call)


@pytest.mark.parametrize("protection", ["sdes"])
def test_only_an_accepted_re_invite_changes_the_remote_target(lab, agw, phone, core):
    call = running_call(lab, phone, core, ["audio"])
    moved = core.contact.replace("core@", "moved@")
    for outcome, target in ((lambda invite: invite.fail(488), core.contact), (call.accept, moved)):
        outcome(call.offer(call.callee, headers={"Contact": moved}))
        info = call.request(call.caller, "INFO")
        assert info.arrived.uri == uri_of(target)
        info.respond(200)


@pytest.mark.parametrize("protection", ["sdes"])
def test_the_headers_of_a_contact_stay_out_of_the_request_uri(lab, agw, phone, core):
    call = running_call(lab, phone, core, ["audio"])
    target = uri_of(core.contact)
    call.accept(call.offer(call.callee, headers={"Contact": f"<{target}?Subject=x>"}))
    bye = call.request(call.caller, "BYE")
    assert bye.arrived.uri == target
    bye.respond(200)


@pytest.mark.parametrize("protection", ["sdes"])
def test_no_request_overtakes_the_200_that_makes_its_dialog(lab, phone, core):
    call = new_call(lab, phone, core)
    invite = call.offer(call.caller).arrived
    accepted = core.respond(invite, 200, body=call.callee.describe(invite))
    Dialog.as_callee(core, invite, accepted).send("INFO")
    phone.expect_request("INFO")
    assert [(message.status, message.method) for _, message in phone.history[-2:]] == [
        (200, "INVITE"), (0, "INFO")]


@every_protection
def test_a_core_may_change_its_ssrc_and_sequence_and_gets_rtcp_in_its_own_numbers(lab, phone, core):
    call = running_call(lab, phone, core, ["audio"])
    near, far = (end.media[0].leg.media for end in call.ends)
    # More sources than the gateway keeps apart, so the last ones go on under another SSRC.
    for new_ssrc, jump in [(False, -10000), (False, 25000), *[(True, 7000)] * 20, (False, -5000)]:
        far.ssrc = (far.ssrc + new_ssrc) % 2**32
        far.sequence = (far.sequence + jump) % 2**16
        sent, heard = far.send(), near.receive()
        assert heard.payload == sent.payload

        def report_and_nack(packet):
            return (struct.pack("!BBHIIIHH12x", 0x81, 201, 7, near.ssrc, packet.ssrc, 0, 0,
                                packet.sequence)
                    + struct.pack("!BBHIIHH", 0x81, 205, 3, near.ssrc, packet.ssrc,
                                  packet.sequence, 5))

        feedback = report_and_nack(heard)
        sealed = near.rtcp_sender.protect_rtcp(feedback) if near.sender else feedback
        near.rtcp_socket.sendto(sealed, near.remote_rtcp)
        arrived = far.receive_rtcp()
        assert arrived[:16] + bytes(2) + arrived[18:] == report_and_nack(sent)  # But the cycles.
    assert (heard.ssrc != sent.ssrc) == call.caller.media[0].protected


@every_protection
def test_a_session_ends_when_it_is_no_longer_refreshed(lab, agw, core, protection):
    alg = lab.alg({"sip.min_session_interval": "1s"})
    phone = enrolled(lab, core, protection)
    call = new_call(lab, phone, core)

    def refresh(end, method, seconds):
        timer = {"Session-Expires": f"{seconds};refresher=uac", "Supported": "timer"}
        call.accept(call.offer(end, method, timer), timer)

    refresh(call.caller, "INVITE", 1800)
    call.check()
    refresh(call.callee, "UPDATE", 1)
    assert_contexts(agw, 0)
    alg.wait_for_metric("limen_alg_calls", 0)
    for agent in (phone, core):
        agent.expect_nothing(0.1)
    call.hang_up()  # The ends' own BYE still passes.


@every_protection
def test_a_phone_transfers_its_call_and_is_told_the_outcome_after_its_bye(lab, agw, phone, core):
    call = running_call(lab, phone, core, ["audio"])
    call.request(call.caller, "REFER", headers={"Refer-To": "<sip:carol@ims.example>"}).respond(202)
    call.report_transfer(call.callee, "active;expires=60", "100 Trying")
    call.hang_up()
    assert_contexts(agw, 0)
    call.report_transfer(call.callee, "terminated;reason=noresource", "200 OK")


@every_protection
def test_a_call_is_replaced_by_another_in_either_direction(lab, agw, both_ways):
    for caller, callee in both_ways:
        former = running_call(lab, caller, callee)
        replaces = (f"{former.caller.dialog.call_id};to-tag={former.callee.tag}"
                    f";from-tag={former.caller.dialog.local.partition('tag=')[2]}")
        call = new_call(lab, caller, callee)
        call.accept(call.offer(call.caller, headers={"Replaces": replaces}))
        former.check()
        former.hang_up(former.callee)
        finish(agw, call)


@every_protection
def test_random_calls_agree_on_addresses_and_keys_and_leave_nothing(agw, alg, both_ways,
                                                                    protection):
    first = 100 * list(AGREEMENTS).index(protection)
    for seed in range(first, first + SEEDS):
        random_call(*both_ways[seed % 2], seed, audit=lambda count: assert_contexts(agw, count))
    for gauge in ("limen_alg_calls", "limen_alg_media_sessions", "limen_alg_gateway_contexts"):
        alg.wait_for_metric(gauge, 0)
    assert alg.metric("limen_alg_media_lost_total") == 0
