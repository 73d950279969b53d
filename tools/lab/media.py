"""One end of an RTP or SRTP stream, driven packet by packet."""

import os
import random
import select
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pylibsrtp

from lab.address import Endpoint, host_port
from lab.netns import HERE, Network
from lab.sdes import Crypto
from lab.wait import PATIENCE, QUIET, Timeout, wait_until

PCMA = 8
FRAME = 160  # Samples, and G.711 bytes, in 20 ms.


@dataclass(frozen=True)
class Rtp:
    payload: bytes
    sequence: int
    timestamp: int
    ssrc: int
    payload_type: int = PCMA
    marker: bool = False

    @staticmethod
    def parse(data: bytes) -> "Rtp":
        flags, kind, sequence, timestamp, ssrc = struct.unpack_from("!BBHII", data)
        start = 12 + 4 * (flags & 0x0F)
        if flags & 0x10:
            start += 4 + 4 * int.from_bytes(data[start + 2:start + 4], "big")
        return Rtp(data[start:], sequence, timestamp, ssrc, kind & 0x7F, kind > 0x7F)

    def __bytes__(self) -> bytes:
        return struct.pack("!BBHII", 0x80, self.marker << 7 | self.payload_type, self.sequence,
                           self.timestamp, self.ssrc) + self.payload


def bind_pair(host: str, port: int, network: Network) -> tuple[socket.socket, socket.socket]:
    for _ in range(100):
        rtp = network.bind(host, port)
        try:
            if port or rtp.getsockname()[1] % 2 == 0:
                return rtp, network.bind(host, rtp.getsockname()[1] + 1)
        except OSError:
            pass
        rtp.close()
    raise OSError(f"no pair of ports is free at {host_port((host, port))}")


class MediaEndpoint:
    """An RTP socket and the RTCP socket above it. It is plain until `protect` gives it keys."""

    def __init__(self, host: str, port: int = 0, network: Network = HERE) -> None:
        self.rtp_socket, self.rtcp_socket = bind_pair(host, port, network)
        self.address: Endpoint = (host, self.rtp_socket.getsockname()[1])
        self.rtcp_address: Endpoint = (host, self.address[1] + 1)
        self.remote = self.remote_rtcp = self.last_source = ("", 0)
        self.rtcp_mux = False
        self.ssrc = random.getrandbits(32)
        self.sequence = random.getrandbits(15)
        self.timestamp = random.getrandbits(31)
        self.sender: Any = None
        self.receiver: Any = None
        self.rtcp_sender: Any = None
        self.rtcp_receiver: Any = None

    def connect(self, remote: Endpoint, rtcp: Endpoint | None = None, mux: bool = False) -> None:
        self.remote, self.rtcp_mux = remote, mux
        self.remote_rtcp = remote if mux else rtcp or (remote[0], remote[1] + 1)

    def protect(self, send: Crypto | None = None, receive: Crypto | None = None) -> None:
        """Starts each direction that is given under its key."""
        if send:
            self.sender = self.rtcp_sender = send.sender()
        if receive:
            self.receiver = self.rtcp_receiver = receive.receiver()

    def checkpoint(self) -> Callable[[], None]:
        """Returns a way back to its present ports, peer and keys. Its stream numbers on."""
        saved = dict(vars(self))
        return lambda: vars(self).update(saved, sequence=self.sequence, timestamp=self.timestamp)

    def next_packet(self, payload: bytes | None = None, payload_type: int = PCMA) -> Rtp:
        """The stream's next packet, by default with a frame of random bytes."""
        packet = Rtp(os.urandom(FRAME) if payload is None else payload, self.sequence,
                     self.timestamp, self.ssrc, payload_type)
        self.sequence = (self.sequence + 1) % 2**16
        self.timestamp = (self.timestamp + FRAME) % 2**32
        return packet

    def seal(self, packet: Rtp | bytes) -> bytes:
        """The packet as it goes on the wire."""
        return bytes(self.sender.protect(bytes(packet)) if self.sender else packet)

    def send_datagram(self, data: bytes) -> None:
        self.rtp_socket.sendto(data, self.remote)

    def send(self, payload: bytes | None = None, payload_type: int = PCMA) -> Rtp:
        packet = self.next_packet(payload, payload_type)
        self.send_datagram(self.seal(packet))
        return packet

    def send_rtcp(self) -> bytes:
        """Sends a sender report, and returns it in clear."""
        report = struct.pack("!BBHI", 0x80, 200, 6, self.ssrc) + os.urandom(20)
        self._control.sendto(self.rtcp_sender.protect_rtcp(report) if self.sender else report,
                             self.remote_rtcp)
        return report

    def receive_datagram(self, timeout: float = PATIENCE) -> bytes:
        return self._read(self.rtp_socket, timeout)

    def receive(self, timeout: float = PATIENCE) -> Rtp:
        data = self.receive_datagram(timeout)
        return Rtp.parse(self.receiver.unprotect(data) if self.receiver else data)

    def receive_rtcp(self, timeout: float = PATIENCE) -> bytes:
        data = self._read(self._control, timeout)
        return bytes(self.rtcp_receiver.unprotect_rtcp(data)) if self.receiver else data

    def expect_nothing(self, duration: float = QUIET) -> None:
        for ready in select.select([self.rtp_socket, self.rtcp_socket], [], [], duration)[0]:
            raise AssertionError(f"{host_port(self.address)} received {ready.recvfrom(65536)}")

    @property
    def _control(self) -> socket.socket:
        return self.rtp_socket if self.rtcp_mux else self.rtcp_socket

    def _read(self, source: socket.socket, timeout: float) -> bytes:
        if not select.select([source], [], [], timeout)[0]:
            raise Timeout(f"nothing reached {host_port(source.getsockname()[:2])} in {timeout:g} s")
        data, sender = source.recvfrom(65536)
        self.last_source = sender[:2]
        return data

    def close(self) -> None:
        self.rtp_socket.close()
        self.rtcp_socket.close()


def _probe(send: Callable[[], object], receive: Callable[[float], object]) -> None:
    def answered() -> bool:
        send()
        with suppress(Timeout, pylibsrtp.Error):  # An error is a packet under the former keys.
            return bool(receive(0.05))
        return False

    wait_until(answered, "media to pass")
    last = send()
    while receive(PATIENCE) != last:
        pass


def wait_until_open(one: MediaEndpoint, other: MediaEndpoint) -> None:
    """Sends RTP and RTCP each way until they pass, and leaves none of it under way.

    One end of a DTLS handshake has its keys before the other.
    """
    for source, sink in ((one, other), (other, one)):
        _probe(source.send, sink.receive)
        _probe(source.send_rtcp, sink.receive_rtcp)


def assert_relayed(source: MediaEndpoint, sink: MediaEndpoint, count: int = 5) -> None:
    """Sends `count` packets, each of which must arrive as it was sent."""
    for _ in range(count):
        sent, received = source.send(), sink.receive()
        assert received == sent, f"sent {sent}, received {received}"


def approach_wrap(source: MediaEndpoint, sink: MediaEndpoint) -> None:
    """Starts a stream in strides that a gateway does not renumber, up to 1,024 below its wrap."""
    for source.sequence in (63_487, 64_511):
        assert_relayed(source, sink, 1)


def assert_two_way(one: MediaEndpoint, other: MediaEndpoint, count: int = 5) -> None:
    """RTP and RTCP must pass intact in both directions."""
    for source, sink in ((one, other), (other, one)):
        assert_relayed(source, sink, count)
        sent, received = source.send_rtcp(), sink.receive_rtcp()
        assert received == sent, f"sent RTCP {sent!r}, received {received!r}"
