"""One end of one stream: what it can change, and how to show that it reaches the other end."""

import copy
import os
import random
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any, Self

import pylibsrtp

from lab import bfcp
from lab.dtls import DtlsEndpoint
from lab.fingerprint import SelfSigned
from lab.media import MediaEndpoint
from lab.sdes import SUITES
from lab.sip.agent import Agent
from lab.sip.call import REQUESTED
from lab.sip.legs import BfcpLeg, DtlsLeg, MsrpLeg, TcpLeg, UdpLeg, connect
from lab.sip.phone import Phone
from lab.sip.session import Leg
from lab.stream import StreamEndpoint
from lab.wait import PATIENCE, Timeout, wait_until

KINDS = ("audio", "video", "fax", "chat", "floor")

# Security-Client for each way of protecting RTP. The other kinds of stream are protected with it.
_OTHERS = [f"{name};mediasec" for name in ("udptl-dtls", "msrp-tls", "bfcp-tls")]
AGREEMENTS = {
    "plain": ["tls"],
    "sdes": ["tls", "sdes-srtp;mediasec", *_OTHERS],
    "dtls": ["tls", "dtls-srtp;mediasec", *_OTHERS],
}

_SETUPS = ("actpass", "active", "passive")


def agreed(agent: Agent, mechanism: str) -> bool:
    return isinstance(agent, Phone) and f"{mechanism};mediasec" in agent.security_client


class Medium:
    """`owner` closes its sockets."""

    leg: Leg

    def __init__(self, agent: Agent, kind: str, owner: ExitStack) -> None:
        self.agent, self.kind, self.owner = agent, kind, owner
        self.is_rtp = kind in ("audio", "video")
        self.is_trial = False
        self.profile = ""  # What the other end must be seen to use.
        self.protected = False

    @property
    def live(self) -> bool:
        return not self.leg.removed

    def trial(self) -> Self:
        """A copy whose changes show in its descriptions, and never in its media."""
        tried = copy.copy(self)
        tried.leg, tried.is_trial = copy.copy(self.leg), True
        return tried

    def checkpoint(self) -> Callable[[], None]:
        """Returns a way back to its present description, keys and connection."""
        own, leg = dict(vars(self)), dict(vars(self.leg))

        def restore() -> None:
            vars(self).update(own)
            vars(self.leg).update(leg)

        return restore

    def move(self) -> None:
        raise NotImplementedError

    def rekey(self, dice: random.Random | None = None) -> None:
        """New keys, by whatever means it has. With `dice`, SDES may choose another suite."""
        raise NotImplementedError

    def settle(self, other: "Medium") -> None:
        """Makes the connections and handshakes that the latest exchange calls for."""
        raise NotImplementedError

    def assert_reaches(self, other: "Medium", gate_open: bool = True) -> None:
        raise NotImplementedError

    def assert_reaches_at_once(self, other: "Medium") -> None:
        """Once every handshake is over: the first thing sent arrives."""
        self.assert_reaches(other)

    def _use(self, leg: Leg, protected: bool) -> None:
        self.leg, self.profile, self.protected = leg, leg.profile, protected
        leg.offer_lines = [REQUESTED] if protected else []


class Datagrams(Medium):
    """RTP or fax: in clear, under SDES or under DTLS."""

    leg: UdpLeg | DtlsLeg

    def __init__(self, agent: Agent, kind: str, owner: ExitStack, dice: random.Random) -> None:
        super().__init__(agent, kind, owner)
        self._keyed_by: object = None
        name = kind if self.is_rtp else "image"
        if agreed(agent, "dtls-srtp" if self.is_rtp else "udptl-dtls"):
            options: dict[str, Any] = {} if self.is_rtp else {"suites": []}
            endpoint = DtlsEndpoint(agent.address[0], 0, agent.network, certificate=SelfSigned(),
                                    **options)
            self._use(DtlsLeg(owner.enter_context(closing(endpoint)), dice.choice(_SETUPS), name),
                      protected=True)
        elif self.is_rtp and agreed(agent, "sdes-srtp"):
            self._use(UdpLeg(self._bind(), name, "RTP/SAVP"), protected=True)
        else:
            self._use(UdpLeg(self._bind(), name, "RTP/AVP" if self.is_rtp else "udptl"), False)

    def checkpoint(self) -> Callable[[], None]:
        restore_leg, restore_media = super().checkpoint(), self.leg.media.checkpoint()

        def restore() -> None:
            moved = self.leg.media
            restore_leg()
            self.leg.media.sequence = moved.sequence
            restore_media()

        return restore

    def move(self) -> None:
        if isinstance(self.leg, DtlsLeg) and not self.is_trial:
            self.leg.media.move()
            return
        spare, moved = self._bind(), copy.copy(self.leg.media)
        for name in ("rtp_socket", "rtcp_socket", "address", "rtcp_address"):
            setattr(moved, name, getattr(spare, name))
        self.leg.media = moved

    def rekey(self, dice: random.Random | None = None) -> None:
        if isinstance(self.leg, DtlsLeg):
            self.leg.renew()
        else:
            self.leg.rekey(dice.choice(list(SUITES)) if dice else "")

    def restart(self, dice: random.Random) -> None:
        """What a media server does unannounced: another SSRC, other sequence numbers, or both."""
        media = self.leg.media
        new_ssrc, jump = dice.choice([(True, 0), (True, 30000), (False, -10000), (False, 25000)])
        media.ssrc = dice.getrandbits(32) if new_ssrc else media.ssrc
        media.sequence = (media.sequence + jump) % 2**16

    def settle(self, other: Medium) -> None:
        for each in (self, other):
            assert isinstance(each, Datagrams)
            if isinstance(each.leg, DtlsLeg) and each._keyed_by is not each.leg.media.association:
                each.leg.wait_established()
                each._keyed_by = each.leg.media.association

    def assert_reaches(self, other: Medium, gate_open: bool = True) -> None:
        assert isinstance(other, Datagrams)
        source, sink = self.leg.media, other.leg.media
        # One end of a handshake has its keys before the other. Nothing else excuses a loss.
        lossy = isinstance(source, DtlsEndpoint) or isinstance(sink, DtlsEndpoint)
        held_back = None if gate_open else self._send()
        if gate_open:
            _assert_arrives(self._send, other._receive, lossy)
            assert sink.last_source == sink.remote, "media comes from a place that no SDP names"
        if self.is_rtp:
            _assert_arrives(source.send_rtcp, sink.receive_rtcp, lossy)
        assert not held_back or not _arrives(held_back, other._receive, 0), "a gate is open"

    def assert_reaches_at_once(self, other: Medium) -> None:
        assert isinstance(other, Datagrams)
        _assert_arrives(self._send, other._receive, lossy=False)

    def _bind(self) -> MediaEndpoint:
        return self.owner.enter_context(
            closing(MediaEndpoint(self.agent.address[0], 0, self.agent.network)))

    def _send(self) -> bytes:
        media = self.leg.media
        if self.is_rtp:
            return media.send().payload
        packet = os.urandom(40)
        (media.send_data if isinstance(media, DtlsEndpoint) else media.send_datagram)(packet)
        return packet

    def _receive(self, timeout: float) -> bytes:
        media = self.leg.media
        if self.is_rtp:
            return media.receive(timeout).payload
        if isinstance(media, DtlsEndpoint):
            return media.receive_data(timeout)
        return media.receive_datagram(timeout)


class Connected(Medium):
    """MSRP or BFCP, over TCP or TLS."""

    leg: TcpLeg

    def __init__(self, agent: Agent, kind: str, owner: ExitStack, dice: random.Random,
                 cema: bool) -> None:
        super().__init__(agent, kind, owner)
        protected = agreed(agent, "msrp-tls" if kind == "chat" else "bfcp-tls")
        arguments = self._listen(), dice.choice(_SETUPS), SelfSigned() if protected else None
        self._use(MsrpLeg(*arguments, cema) if kind == "chat" else BfcpLeg(*arguments), protected)

    def checkpoint(self) -> Callable[[], None]:
        restore_leg, former = super().checkpoint(), self.leg.connection if self.live else None

        def restore() -> None:
            if former and self.leg.connection is not former:
                self.leg.connection.close()
            restore_leg()

        return restore

    def move(self) -> None:
        self.leg.endpoint = self._listen()
        self.leg.renew()

    def rekey(self, dice: random.Random | None = None) -> None:
        if self.protected:
            self.leg.certificate = SelfSigned()
            self.leg.fingerprints = [self.leg.certificate.line()]
        self.leg.renew()

    def settle(self, other: Medium) -> None:
        assert isinstance(other, Connected)
        if not (self.leg.connected and other.leg.connected):
            connect(self.leg, other.leg)

    def assert_reaches(self, other: Medium, gate_open: bool = True) -> None:
        assert isinstance(other, Connected)
        text = os.urandom(8).hex()
        if isinstance(self.leg, MsrpLeg) and isinstance(other.leg, MsrpLeg):
            self.leg.connection.send(bytes(self.leg.request(text.encode())))
            assert other.leg.receive().body == text.encode()
        else:
            request = bfcp.floor_request(reason=text)
            self.leg.connection.send(bytes(request))
            assert bfcp.receive(other.leg.connection) == request

    def _listen(self) -> StreamEndpoint:
        return self.owner.enter_context(
            closing(StreamEndpoint(self.agent.address[0], 0, self.agent.network)))


def stream(kind: str, agents: list[Agent], owner: ExitStack, dice: random.Random) -> list[Medium]:
    """An end for each agent, under the protection that it agreed to."""
    if kind in ("chat", "floor"):
        cema = dice.random() < 0.5
        return [Connected(agent, kind, owner, dice, cema) for agent in agents]
    return [Datagrams(agent, kind, owner, dice) for agent in agents]


def _arrives(sent: bytes, receive: Callable[[float], bytes], timeout: float) -> bool:
    with suppress(Timeout):
        while True:
            with suppress(pylibsrtp.Error):  # A straggler under the former keys.
                if receive(timeout) == sent:
                    return True
    return False


def _assert_arrives(send: Callable[[], bytes], receive: Callable[[float], bytes],
                    lossy: bool) -> None:
    if lossy:
        wait_until(lambda: _arrives(send(), receive, 0.05), "media to pass")
    assert _arrives(send(), receive, PATIENCE), "a packet was lost, or could not be decrypted"
