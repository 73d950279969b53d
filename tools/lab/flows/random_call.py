"""A call whose streams, changes and flows are drawn from a seed."""

from collections.abc import Callable
from contextlib import closing, nullcontext

from lab.flows import call as flows
from lab.flows.call import Call
from lab.flows.end import End
from lab.flows.media import KINDS, Datagrams
from lab.sip.agent import Agent
from lab.sip.phone import Phone

_MOST_STREAMS = 5


class RandomCall(Call):
    """`story` tells what has been done so far. `close` frees its sockets."""

    def __init__(self, caller: Agent, callee: Agent, seed: int) -> None:
        super().__init__(caller, callee, (), seed)
        kinds = ["audio", *self.dice.sample(KINDS[1:], self.dice.randrange(3))]
        self.story = [f"seed {seed}: {caller.user} calls {callee.user} with {', '.join(kinds)}"]
        for kind in kinds:
            self.add(kind)

    def start(self) -> None:
        if not isinstance(self.callee.agent, Phone) and self.dice.random() < 0.4:
            self._start_with_forks()
        else:
            flow = self.dice.choice([*flows.EARLY_OFFERS, *flows.LATE_OFFERS])
            self.story.append(flow.__name__)
            flows.start(self, flow)
        self.check()

    def step(self) -> None:
        """One re-offer, which may fail, and then a check of every stream."""
        dice = self.dice
        for end in self.ends:
            end.multipart = dice.random() < 0.2
        self._restart_a_source()
        [fate] = dice.choices([flows.ACCEPTED, flows.UNDONE, flows.REFUSED], [60, 20, 20])
        flow = dice.choice(fate)
        call = self.trial() if fate is flows.REFUSED else self
        offerer = dice.choice(call.ends)
        with self.undone() if fate is flows.UNDONE else nullcontext():
            changes = [self._change(call, offerer, True) for _ in range(dice.randrange(3))]
            if fate is not flows.REFUSED and dice.random() < 0.3:
                changes.append(self._change(call, call.other(offerer), False))
            self.story.append(f"{offerer.agent.user} offers {flow.__name__}: {'; '.join(changes)}")
            flow(call, offerer)
        self.check()

    def _start_with_forks(self) -> None:
        """Two announcements, with the callee's own early answer before, between or after them."""
        invite = self.offer(self.caller)
        branches = [(self, invite), self.fork(invite), self.fork(invite)]
        self.dice.shuffle(branches)
        self.story.append(f"fork {[call for call, _ in branches].index(self) + 1} of 3 accepts")
        for call, branch in branches:
            branch.prack(call.answer_early(branch)).respond(200)
            call.check()
        invite.respond(200)
        invite.acknowledge()

    def _restart_a_source(self) -> None:
        for pair in self.streams:
            for medium in pair:
                if (isinstance(medium, Datagrams) and medium.is_rtp
                        and not isinstance(medium.agent, Phone) and self.dice.random() < 0.15):
                    self.story.append(f"the core restarts its {medium.kind}")
                    medium.restart(self.dice)

    def _change(self, call: Call, end: End, offers: bool) -> str:
        dice = self.dice
        medium = dice.choice(call.streams)[call.ends.index(end)]
        what = dice.choice(["hold", "move", "rekey", "remove", *(["add"] if offers else [])])
        if what == "hold":
            end.holding = not end.holding
            return f"{end.agent.user} {'holds' if end.holding else 'resumes'}"
        if what == "add" and len(call.streams) < _MOST_STREAMS:
            kind = dice.choice(KINDS)
            call.add(kind)
            return f"{end.agent.user} adds {kind}"
        if what == "remove" and len(call.streams) > 1:
            medium.leg.removed = True
        elif what == "move":
            medium.move()
        elif what == "rekey":
            medium.rekey(dice if offers else None)
        else:
            return "nothing"
        return f"{end.agent.user} {what}s {medium.kind}"


def random_call(caller: Agent, callee: Agent, seed: int, steps: int = 6,
                audit: Callable[[int], object] = lambda contexts: None) -> list[str]:
    """Runs a whole call between two scripted peers, and returns its story.

    A phone must have registered with one of `media.AGREEMENTS`. After each step `audit` is told how
    many contexts the call needs.
    """
    with closing(RandomCall(caller, callee, seed)) as call:
        try:
            for step in [call.start, *[call.step] * steps]:
                step()
                audit(call.contexts)
            call.hang_up(call.dice.choice(call.ends))
            audit(0)
        except Exception as error:
            error.add_note("\n".join(call.story))
            raise
        return call.story
