"""A re-INVITE that fails after an answer has replaced DTLS associations and TCP connections."""

import re
import time
from contextlib import nullcontext

import pytest

from lab import stun
from lab.dtls import is_client_hello
from lab.flows import call as flows
from lab.iq import pb
from lab.restart import restart_agw, restart_alg
from lab.wait import wait_until
from support.drivers import DROPPED
from support.flows import (assert_contexts, change_everything, enrolled, every_protection, finish,
                           new_call, running_call)

HANDSHAKES = "limen_agw_dtls_handshakes_total"
CONNECTIONS = "limen_agw_stream_connections"


def answer_early(call, offerer):
    """Returns the INVITE, which is still open."""
    invite = call.offer(offerer)
    call.answer(invite.server, invite.arrived, lambda body: invite.respond(183, body))
    call.check()
    return invite


def rekey(end):
    for medium in end.media:
        medium.rekey()


@every_protection
@pytest.mark.parametrize("flow", flows.UNDONE, ids=lambda flow: flow.__name__)
def test_the_former_associations_and_connections_serve_again(lab, agw, alg, core, protection, flow):
    call = running_call(lab, enrolled(lab, core, protection), core)
    for change in (change_everything, rekey):
        for offerer, changer in ((0, 0), (0, 1), (1, 0), (1, 1)):
            with call.undone():
                change(call.ends[changer])
                flow(call, call.ends[offerer])
            handshakes = agw.metric(HANDSHAKES)
            call.check()
            assert agw.metric(HANDSHAKES) == handshakes
            agw.wait_for_metric(CONNECTIONS, 4, state="admitted")
    rekey(call.caller)
    flows.in_invite(call, call.caller)
    finish(agw, call)


@every_protection
def test_a_200_ends_the_former_connections(lab, agw, alg, core, protection):
    call = running_call(lab, enrolled(lab, core, protection), core, ["chat"])
    former = call.caller.media[0].leg.connection
    rekey(call.caller)
    invite = answer_early(call, call.caller)
    assert agw.metric(CONNECTIONS, state="admitted") == 4
    invite.respond(200)
    invite.acknowledge()
    former.expect_end()
    finish(agw, call)


@pytest.mark.parametrize("status", [200, 603])
def test_peers_that_await_the_200_may_ring_beyond_the_time_outs(lab, core, status):
    agw = lab.agw({"dtls.handshake_timeout": "3s", "streams.setup_timeout": "3s",
                   "streams.handshake_timeout": "3s"})
    lab.alg()
    call = new_call(lab, enrolled(lab, core, "dtls"), core, ["audio", "chat"])
    audio, chat = (medium.leg for medium in call.caller.media)
    audio.setup, chat.setup, call.callee.media[1].leg.setup = "active", "passive", "active"
    flows.start(call)
    with call.undone() if status == 603 else nullcontext():
        rekey(call.caller)
        invite = call.offer(call.caller)
        answer = invite.respond(183, call.callee.describe(invite.arrived))
        time.sleep(3.5)
        if status == 603:
            invite.fail(status)
        else:
            call.answer(call.callee, invite.arrived, lambda _: invite.respond(status) and answer)
            invite.acknowledge()
    finish(agw, call)


@pytest.mark.parametrize("restart", [False, True])
def test_rtcp_has_its_association_back_when_multiplexing_is_refused(lab, agw, alg, core, restart):
    call = running_call(lab, enrolled(lab, core, "dtls"), core, ["audio"])
    leg = call.caller.media[0].leg
    with call.undone():
        leg.mux = True
        invite = call.offer(call.caller)
        call.answer_early(invite)
        assert leg.media.rtcp_mux
        if restart:
            agw = restart_agw(lab, agw, alg)
        invite.fail(603)
    finish(agw, call)


def test_an_rtcp_association_that_was_closed_meanwhile_is_made_anew(lab, agw, alg, core):
    call = new_call(lab, enrolled(lab, core, "dtls"), core, ["audio"])
    leg = call.caller.media[0].leg
    leg.setup = "passive"
    flows.start(call)
    call.check()
    rtcp, leg.mux = leg.media.remote_rtcp, True
    invite = call.offer(call.caller)
    call.answer_early(invite)
    refused = agw.metric(DROPPED, reason="dtls_refused")
    leg.media.shut_down(rtcp=True)
    leg.media.rtcp_socket.sendto(b"\x17 is read after it", rtcp)
    wait_until(lambda: agw.metric(DROPPED, reason="dtls_refused") > refused, "the closure")
    leg.media.path.received.clear()
    invite.fail(603)
    wait_until(lambda: any(map(is_client_hello, leg.media.path.received)), "a new handshake")


@pytest.mark.parametrize("status", [200, 580])
def test_a_wrong_certificate_ends_the_call_only_if_its_offer_is_accepted(
        lab, agw, alg, core, status):
    phone = enrolled(lab, core, "dtls")
    call = running_call(lab, phone, core, ["audio"])
    with call.undone():
        leg = call.caller.media[0].leg
        leg.renew()
        leg.fingerprints = ["a=fingerprint:sha-256 " + ":".join(["AB"] * 32)]
        invite = call.offer(call.caller)
        answer = invite.respond(183, call.callee.describe(invite.arrived))
        call.caller.conclude(answer, offered=True)
        agw.wait_for_metric("limen_agw_dtls_failures_total", 1, cause="fingerprint_mismatch")
        leg.media.wait_ended()
    if status == 200:
        core.respond(invite.arrived, 200)
        for agent in (phone, core):
            assert "fingerprint" in agent.expect_request("BYE")["Reason"]
    else:
        invite.fail(status)
        finish(agw, call)


def test_a_connection_that_was_closed_meanwhile_comes_back_with_the_next_offer(lab, agw, alg, core):
    call = running_call(lab, enrolled(lab, core, "sdes"), core, ["audio", "chat"])
    former = [end.media[1].leg.connection for end in call.ends]
    with call.undone():
        call.caller.media[1].rekey()
        invite = answer_early(call, call.caller)
        for connection in former:
            connection.close()
        agw.wait_for_metric(CONNECTIONS, 2, state="admitted")
        invite.fail(603)
    alg.wait_for_log("the TCP connection ended")
    flows.in_invite(call, call.caller)
    finish(agw, call)


def test_a_phone_behind_a_nat_is_heard_and_reached_where_it_was(lab, agw, alg, core):
    call = new_call(lab, enrolled(lab, core, "dtls"), core, ["audio"])
    call.caller.edit = lambda body: re.sub(r"c=IN IP4 \S+", "c=IN IP4 10.0.0.2", body)
    [phone], [far] = call.caller.media, call.callee.media
    phone.leg.setup = "active"
    flows.start(call)
    call.check()
    with call.undone():
        change_everything(call.caller)
        answer_early(call, call.caller).fail(603)
    far.assert_reaches_at_once(phone)  # Before the phone has sent anything to latch on.
    finish(agw, call)


def test_the_way_back_outlives_a_restart_of_the_gateway(lab, agw, alg, core):
    call = running_call(lab, enrolled(lab, core, "dtls"), core, ["audio"])
    with call.undone():
        rekey(call.caller)
        invite = answer_early(call, call.caller)
        agw = restart_agw(lab, agw, alg)
        call.check()
        invite.fail(603)
    call.check()
    finish(restart_agw(lab, agw, alg), call)


def test_a_restart_of_the_alg_fails_the_re_invite_and_takes_the_way_back(lab, agw, alg, core):
    phone = enrolled(lab, core, "dtls")
    call = running_call(lab, phone, core)
    with call.undone():
        change_everything(call.caller)
        answer_early(call, call.caller)
        restart_alg(lab, alg)
        core.expect_request("CANCEL")
        core.expect_request("ACK")
    phone.reconnect(core)
    finish(agw, call)


@pytest.mark.parametrize("course", ["refused", "answered", "answered, and a restart"])
def test_a_bundle_keeps_its_ice_path_and_association(lab, agw, alg, core, course):
    """The offer restarts ICE from a new port, renews DTLS, and adds a stream to the bundle."""
    def use_ice(ufrag):
        leg.lines = [*leg.lines[:1], "a=mid:a", f"a=ice-ufrag:{ufrag}", f"a=ice-pwd:{'p' * 22}"]

    def check(ufrag):
        [[theirs], [password]] = map(leg.theirs.attributes, ("ice-ufrag", "ice-pwd"))
        leg.media.check(stun.binding_request(theirs, ufrag), password)

    def nominate(ufrag, invite, status):
        call.caller.conclude(invite.respond(status, call.callee.describe(invite.arrived)), True)
        call.callee.conclude(invite.arrived, False)
        check(ufrag)
        call.caller.media[0].settle(call.callee.media[0])
        call.streams[0][0].assert_reaches(call.streams[0][1])

    call = new_call(lab, enrolled(lab, core, "dtls"), core, ["audio"])
    leg = call.caller.media[0].leg
    leg.mux, leg.setup = True, "passive"
    call.caller.edit = lambda body: body.replace("m=audio", "a=group:BUNDLE a v\r\nm=audio")
    use_ice("first")
    invite = call.offer(call.caller)
    nominate("first", invite, 200)
    invite.acknowledge()

    with call.undone():
        change_everything(call.caller)
        use_ice("second")
        call.add("video")
        video = call.caller.media[1].leg
        video.silent, video.mux, video.setup = True, True, "passive"
        video.lines.append("a=mid:v")
        invite = call.offer(call.caller)
        assert_contexts(agw, 2)
        if "answered" in course:
            nominate("second", invite, 183)
            assert video.theirs.address == leg.theirs.address
        if "restart" in course:
            agw = restart_agw(lab, agw, alg)
        invite.fail(603)
    call.check()
    check("first")
    assert_contexts(agw, 1)
    [context] = lab.iq(agw).audit(alg_id="").contexts
    assert context.terminations[0].bearer_state == pb.BEARER_STATE_ESTABLISHED
    finish(agw, call)
