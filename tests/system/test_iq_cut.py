"""Calls while Iq is cut, and when a gateway or an ALG never comes back. See docs/resilience.md."""

import select
import socket
import threading
import time
from contextlib import suppress

import pytest

from lab.flows import call as flows
from lab.media import assert_relayed, assert_two_way
from lab.restart import audits, wait_for_audit
from support.flows import assert_contexts, enrolled, every_protection, finish, running_call
from support.sessions import assert_ended

COMMANDS = "limen_alg_iq_commands_total"


class Wire:
    """Carries Iq to the gateway, unless it is cut."""

    ADDRESS = "127.0.0.1", 50060

    def __init__(self):
        self._cut = threading.Event()
        self.stalled = False  # As when packets vanish: neither end is told.
        self._listener = socket.create_server(self.ADDRESS)
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self, alg):
        self._cut.set()
        if alg.running:
            alg.wait_for_metric("limen_alg_gateway_in_service", 0)

    def mend(self, alg):
        before = audits(alg)
        self._cut.clear()
        self.stalled = False
        wait_for_audit(alg, before)

    def close(self):
        self._cut.set()
        self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with self._listener, suppress(OSError):
            while True:
                client = self._listener.accept()[0]
                threading.Thread(target=self._carry, args=(client,), daemon=True).start()

    def _carry(self, client):
        with client, suppress(OSError), socket.create_connection(("127.0.0.1", 50051)) as server:
            while not self._cut.is_set():
                sources = [] if self.stalled else [client, server]
                for source in select.select(sources, [], [], 0.02)[0]:
                    if not (data := source.recv(65536)):
                        return
                    (server if source is client else client).sendall(data)


@pytest.fixture
def wire(lab, agw):
    return lab.keep(Wire())


def start_alg(lab, *settings):
    alg = lab.alg({"iq.gateways": ["127.0.0.1:50060"], "iq.alg_id": "edge"}, *settings)
    wait_for_audit(alg)
    return alg


def test_media_outlasts_a_cut_and_then_both_sides_agree(lab, agw, wire, core):
    alg = start_alg(lab)
    phone = enrolled(lab, core, "sdes")
    kept = running_call(lab, phone, core, ["audio", "chat"])
    ended, lost = lab.call(phone, core), lab.call(phone, core)
    iq = lab.iq(agw, alg_id="edge")
    lost_context = iq.audit().contexts[-1].context_id

    wire.cut(alg)
    kept.check()
    ended[0].hang_up(ended[1])
    assert_two_way(ended[0].media, ended[1].media)  # The gateway cannot know yet.
    trial = kept.trial()
    trial.caller.holding = True
    phone.expect_response(trial.caller.dialog.send("INVITE", body=trial.caller.describe()), 503)
    kept.check()
    iq.release(lost_context)
    iq.reserve(7, 1, "core")  # As a Reserve would leave it whose reply was lost.
    assert_contexts(agw, 4)

    wire.mend(alg)
    assert_ended(lost[0].invite["Call-ID"], (phone, core), "lost the stream")
    assert_contexts(agw, 2)
    alg.wait_for_metric("limen_alg_gateway_contexts", 2)
    kept.caller.holding = True
    flows.in_invite(kept, kept.caller)
    finish(agw, kept)


@every_protection
@pytest.mark.parametrize("noticed", [False, True], ids=["silent", "noticed"])
def test_a_change_that_cannot_be_refused_in_a_cut_takes_effect_after_it(lab, agw, wire, core,
                                                                        protection, noticed):
    """Once the cut is noticed, only an offer in a response gets through."""
    alg = start_alg(lab, {"iq.timeout": "300ms"})
    call = running_call(lab, enrolled(lab, core, protection), core, ["audio", "video"])
    if noticed:
        wire.cut(alg)
    else:
        wire.stalled = True
    for medium in call.callee.media:
        medium.move()
    (flows.late if noticed else flows.in_invite)(call, call.callee)

    done = alg.metric(COMMANDS, result="ok")
    wire.mend(alg)
    alg.wait_until(lambda: alg.metric(COMMANDS, result="ok") >= done + 2, "both streams to move")
    finish(agw, call)


def test_a_lost_stream_does_not_end_a_call_that_has_another(lab, agw, wire, core):
    alg = start_alg(lab)
    phone = enrolled(lab, core, "sdes")
    running = running_call(lab, phone, core, ["audio", "video"])
    iq = lab.iq(agw, alg_id="edge")
    wire.cut(alg)
    iq.release(iq.audit().contexts[-1].context_id)

    wire.mend(alg)
    alg.wait_for_metric("limen_alg_gateway_contexts", 1)
    running.caller.media[0].assert_reaches(running.callee.media[0])
    running.hang_up()
    assert_contexts(agw, 0)


def test_an_audit_goes_through_every_page_and_spares_other_algs(lab, agw, wire):
    ours, theirs = lab.iq(agw, alg_id="edge"), lab.iq(agw, alg_id="neighbour")
    for context in range(1, 301):
        ours.reserve(context, 1, "core")
    theirs.reserve(1, 1, "core")
    alg = start_alg(lab)
    assert alg.metric("limen_alg_gateway_orphans_total") == 300
    assert_contexts(agw, 1)
    assert len(theirs.audit().contexts) == 1


@pytest.mark.parametrize("restarted", [False, True], ids=["running", "restarted-meanwhile"])
def test_a_gateway_that_stays_away_loses_all_but_emergencies(lab, agw, wire, core, restarted):
    alg = start_alg(lab, {"iq.gateway_timeout": "1s", "sec_agree.required": False})
    phone, stranger = (lab.phone(user, security_client=[]) for user in ("alice", "anonymous"))
    phone.register(core)
    ordinary, _ = lab.call(phone, core, None)
    caller, psap = lab.party(stranger, None), lab.party(core)
    caller.call(psap, "urn:service:sos")

    if restarted:
        alg.kill()
        wire.cut(alg)
        alg = lab.successor(alg, ready=False)
    else:
        wire.cut(alg)
    assert_ended(ordinary.invite["Call-ID"], (phone, core), "the media gateway is gone")
    alg.wait_for_metric("limen_alg_calls", 1)

    wire.mend(alg)
    assert_contexts(agw, 1)
    assert_two_way(caller.media, psap.media)


def test_an_emergency_call_ends_too_if_its_gateway_never_returns(lab, agw, wire, core):
    alg = start_alg(lab, {"iq.gateway_timeout": "1s"})
    stranger = lab.phone("anonymous", security_client=[])
    caller, psap = lab.party(stranger, None), lab.party(core)
    caller.call(psap, "urn:service:sos")
    before = time.monotonic()
    wire.cut(alg)
    assert_ended(caller.invite["Call-ID"], (stranger, core), "the media gateway is gone", 90)
    assert time.monotonic() - before >= 60
    wire.mend(alg)
    assert_contexts(agw, 0)


def test_a_gateway_that_restarted_empty_while_the_alg_was_away_ends_the_call(lab, core):
    agw, alg = lab.agw({"state_dir": None}), lab.alg({"sec_agree.required": False})
    phone = lab.phone(security_client=[])
    phone.register(core)
    near, _ = lab.call(phone, core, None)
    alg.kill()
    agw.kill()
    lab.agw({"state_dir": None})
    lab.successor(alg)
    assert_ended(near.invite["Call-ID"], (phone, core), "lost the stream")


def test_the_gateway_collects_what_a_vanished_alg_left_once_it_is_silent(lab, core):
    agw, alg = lab.agw({"contexts.orphan_timeout": "3s"}), lab.alg()
    phone = enrolled(lab, core, "sdes")
    (near, far), _ = lab.call(phone, core), lab.call(phone, core)
    alg.kill()

    def one_is_collected():
        assert_relayed(near.media, far.media, 1)
        return agw.metric("limen_agw_contexts") < 2

    agw.wait_until(one_is_collected, "the silent call to be collected")
    assert_two_way(near.media, far.media)
    assert_contexts(agw, 0)
