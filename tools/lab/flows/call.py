"""A call between two scripted peers, and each way in which its offers may fare (RFC 6337)."""

import copy
import random
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from lab.flows.end import End, Transaction
from lab.flows.media import Medium, stream
from lab.sip.agent import Agent
from lab.sip.message import Headers, Message
from lab.sip.phone import Phone


class Call:
    """Change its ends or their media, and then run a flow. `close` frees its sockets.

    Each peer's streams get the protection that it agreed to: see `media.AGREEMENTS`.
    """

    def __init__(self, caller: Agent, callee: Agent, kinds: Sequence[str] = ("audio",),
                 seed: int = 0) -> None:
        self.caller, self.callee = End(caller), End(callee)
        self.dice = random.Random(seed)
        self._owner = ExitStack()
        self._is_trial = False
        for kind in kinds:
            self.add(kind)

    @property
    def ends(self) -> tuple[End, End]:
        return self.caller, self.callee

    @property
    def streams(self) -> list[tuple[Medium, Medium]]:
        """The live ones, as the caller's end and the callee's."""
        return [(one, other) for one, other in zip(self.caller.media, self.callee.media)
                if one.live and other.live]

    @property
    def contexts(self) -> int:
        """How many it needs at the gateways."""
        return len(self.streams) * sum(isinstance(end.agent, Phone) for end in self.ends)

    def other(self, end: End) -> End:
        return self.callee if end is self.caller else self.caller

    def add(self, kind: str) -> None:
        """In the place of a stream that both ends have removed, if there is one."""
        free = [not (one.live or other.live)
                for one, other in zip(self.caller.media, self.callee.media)]
        at = [*free, True].index(True)
        media = stream(kind, [end.agent for end in self.ends], self._owner, self.dice)
        for end, medium in zip(self.ends, media):
            end.media[at:at + 1] = [medium.trial() if self._is_trial else medium]

    def trial(self) -> "Call":
        """A copy in the same dialog, for changes that will be refused."""
        tried = copy.copy(self)
        tried.caller, tried.callee, tried._is_trial = self.caller.trial(), self.callee.trial(), True
        return tried

    @contextmanager
    def undone(self) -> Iterator[None]:
        """For changes that are answered, take effect, and are then refused (RFC 3261 14.1)."""
        ends = [(end, list(end.media), end.holding) for end in self.ends]
        media = [medium.checkpoint() for end in self.ends for medium in end.media]
        yield
        for end, former, holding in ends:
            end.media, end.holding = former, holding
        for restore in media:
            restore()

    def fork(self, invite: Transaction) -> tuple["Call", Transaction]:
        """Another callee for the first INVITE, which takes the first stream alone."""
        fork = copy.copy(self)
        fork.caller, fork.callee = self.caller.trial(), End(self.callee.agent)
        fork.caller.dialog = None
        fork.callee.media = [medium.trial() for medium in self.callee.media]
        for medium in fork.callee.media:
            medium.leg.removed = True
        first = fork.caller.media[0] = self.caller.media[0]
        [fork.callee.media[0]] = stream(first.kind, [self.callee.agent], self._owner, self.dice)
        return fork, replace(invite, client=fork.caller, server=fork.callee)

    def request(self, client: End, method: str, body: str = "",
                headers: Headers | None = None) -> Transaction:
        return Transaction.start(client, self.other(client), method, body, headers)

    def offer(self, offerer: End, method: str = "INVITE",
              headers: Headers | None = None) -> Transaction:
        return self.request(offerer, method, offerer.describe(), headers)

    def answer(self, answerer: End, offer: Message, send: Callable[[str], Message]) -> str:
        """`send` takes the answer, and returns it as it arrives. Both ends then act on it."""
        description = answerer.describe(offer)
        answerer.conclude(offer, offered=False)
        self.other(answerer).conclude(send(description), offered=True)
        for one, other in [] if self._is_trial else self.streams:
            one.settle(other)
        return description

    def accept(self, offer: Transaction, headers: Headers | None = None) -> None:
        """Answers in a 200."""
        self.answer(offer.server, offer.arrived, lambda body: offer.respond(200, body, headers))
        if offer.sent.method == "INVITE":
            offer.acknowledge()

    def answer_early(self, invite: Transaction) -> Message:
        """Answers in a reliable 183, and returns that, yet to be acknowledged."""
        sent: list[Message] = []

        def send(body: str) -> Message:
            sent.append(invite.respond_reliably(183, body))
            return sent[0]

        self.answer(invite.server, invite.arrived, send)
        return sent[0]

    def check(self) -> None:
        """Each stream passes each way, as far as hold and preconditions allow, and no further."""
        if self._is_trial:
            return
        ready = all(end.qos != "none" for end in self.ends)
        for one, other in self.streams:
            for source, sink, listener in ((one, other, self.callee), (other, one, self.caller)):
                source.assert_reaches(sink, not source.is_rtp or (ready and not listener.holding))

    def report_transfer(self, transferee: End, state: str, status: str) -> None:
        headers = {"Event": "refer", "Subscription-State": state, "Content-Type": "message/sipfrag"}
        notify = self.request(transferee, "NOTIFY", f"SIP/2.0 {status}\r\n", headers)
        assert notify.arrived.body == notify.sent.body
        notify.respond(200)

    def hang_up(self, end: End | None = None) -> None:
        self.request(end or self.caller, "BYE").respond(200)

    def close(self) -> None:
        self._owner.close()


def in_invite(call: Call, offerer: End) -> None:
    call.accept(call.offer(offerer))


def in_update(call: Call, offerer: End) -> None:
    call.accept(call.offer(offerer, "UPDATE"))


def with_early_media(call: Call, offerer: End) -> None:
    invite = call.offer(offerer)
    answer = call.answer(invite.server, invite.arrived, lambda body: invite.respond(183, body))
    call.check()
    invite.respond(200, answer)
    invite.acknowledge()


def with_prack(call: Call, offerer: End) -> None:
    invite = call.offer(offerer, headers={"Supported": "100rel"})
    invite.prack(call.answer_early(invite)).respond(200)
    call.check()
    _ring_and_accept(invite)


def with_preconditions(call: Call, offerer: End) -> None:
    """As VoLTE does (TS 24.229 5.1.3.1): RTP is inactive until an UPDATE says otherwise."""
    invite, progress = _await_bearers(call, offerer)
    invite.prack(progress).respond(200)
    in_update(call, offerer)
    _ring_and_accept(invite)


def with_offer_in_prack(call: Call, offerer: End) -> None:
    invite, progress = _await_bearers(call, offerer)
    call.accept(invite.prack(progress, offerer.describe()))
    _ring_and_accept(invite)


def late(call: Call, offerer: End) -> None:
    """The offer comes in the 200, and the answer in the ACK."""
    invite = call.request(call.other(offerer), "INVITE")
    call.answer(invite.client, invite.respond(200, offerer.describe()), invite.acknowledge)


def late_with_prack(call: Call, offerer: End) -> None:
    """The offer comes in a reliable 183, and the answer in the PRACK."""
    invite = call.request(call.other(offerer), "INVITE", headers={"Supported": "100rel"})
    progress = invite.respond_reliably(183, offerer.describe())

    def send(body: str) -> Message:
        prack = invite.prack(progress, body)
        prack.respond(200)
        return prack.arrived

    call.answer(invite.client, progress, send)
    call.check()
    _ring_and_accept(invite)


def across_a_cancel(call: Call, offerer: End) -> None:
    """The 200 crosses a CANCEL, so the offer stands."""
    invite = call.offer(offerer)
    invite.respond(180)
    cancel = invite.cancel()
    call.accept(invite)
    invite.server.agent.respond(cancel, 200)


def with_a_session_timer(call: Call, offerer: End) -> None:
    timer = {"Session-Expires": "1800;refresher=uac", "Supported": "timer"}
    call.accept(call.offer(offerer, headers=timer), timer)


def ahead_of_a_lost_ack(call: Call, offerer: End) -> None:
    """A re-INVITE is over before the ACK for the first 200 gets through (RFC 5407 3.1.4)."""
    invite = call.offer(offerer)
    call.answer(invite.server, invite.arrived, lambda body: invite.respond(200, body))
    assert offerer.dialog
    ack = offerer.dialog.request("ACK")
    in_invite(call, offerer)
    offerer.agent.send(ack)
    assert invite.server.agent.expect_request("ACK").cseq == invite.sent.cseq


def after_a_failed_transfer(call: Call, offerer: End) -> None:
    """The transferor learns that the target is busy, and takes the call back."""
    call.request(offerer, "REFER", headers={"Refer-To": "<sip:carol@ims.example>"}).respond(202)
    call.report_transfer(call.other(offerer), "terminated;reason=noresource", "486 Busy Here")
    in_invite(call, offerer)


def refused(call: Call, offerer: End) -> None:
    call.offer(offerer).fail(488)


def refused_update(call: Call, offerer: End) -> None:
    call.offer(offerer, "UPDATE").fail(488)


def cancelled(call: Call, offerer: End) -> None:
    invite = call.offer(offerer)
    invite.respond(180)
    invite.server.agent.respond(invite.cancel(), 200)
    invite.fail(487)


def in_glare(call: Call, offerer: End) -> None:
    """The edge refuses the other end's offer, and the other end refuses this one."""
    invite, rival = call.offer(offerer), call.other(offerer)
    assert rival.dialog
    crossing = rival.dialog.send(call.dice.choice(["INVITE", "UPDATE"]), body=rival.describe())
    rival.agent.expect_response(crossing, 491)
    invite.fail(491)


def declined_after_preconditions(call: Call, offerer: End) -> None:
    """Two exchanges succeed inside the INVITE, and then its user says no."""
    invite, progress = _await_bearers(call, offerer)
    invite.prack(progress).respond(200)
    in_update(call, offerer)
    call.check()
    invite.fail(603)


def cancelled_after_early_media(call: Call, offerer: End) -> None:
    invite = call.offer(offerer)
    call.answer(invite.server, invite.arrived, lambda body: invite.respond(183, body))
    call.check()
    invite.server.agent.respond(invite.cancel(), 200)
    invite.fail(487)


Flow = Callable[[Call, End], None]

# These may also start a call: the late ones with the callee's offer, the others with the caller's.
EARLY_OFFERS: list[Flow] = [in_invite, with_early_media, with_prack, with_preconditions,
                            with_offer_in_prack, across_a_cancel, with_a_session_timer,
                            ahead_of_a_lost_ack]
LATE_OFFERS: list[Flow] = [late, late_with_prack]
ACCEPTED: list[Flow] = [*EARLY_OFFERS, *LATE_OFFERS, in_update, after_a_failed_transfer]
# Run these on a trial. No answer is given in them.
REFUSED: list[Flow] = [refused, refused_update, cancelled, in_glare]
# Run these under `undone`, or on a trial for peers that wait for the 200 before they act.
UNDONE: list[Flow] = [declined_after_preconditions, cancelled_after_early_media]


def start(call: Call, flow: Flow = in_invite) -> None:
    flow(call, call.callee if flow in LATE_OFFERS else call.caller)


def _await_bearers(call: Call, offerer: End) -> tuple[Transaction, Message]:
    for end in call.ends:
        end.qos = "none"
    invite = call.offer(offerer, headers={"Supported": "100rel, precondition"})
    progress = call.answer_early(invite)
    call.check()
    for end in call.ends:
        end.qos = "sendrecv"
    return invite, progress


def _ring_and_accept(invite: Transaction) -> None:
    invite.prack(invite.respond_reliably(180)).respond(200)
    invite.respond(200)
    invite.acknowledge()
