"""One end of a DTLS-SRTP or DTLS-UDPTL stream: OpenSSL for the handshake, libsrtp2 for media."""

import copy
import queue
import random
import select
import socket
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from lab import stun
from lab.address import Endpoint, host_port
from lab.association import Association
from lab.fingerprint import SelfSigned, fingerprint
from lab.media import MediaEndpoint, bind_pair
from lab.netns import HERE, Network
from lab.sdes import DEFAULT_SUITE
from lab.wait import PATIENCE, QUIET, Timeout, wait_until

Inbox = queue.Queue[tuple[bytes, Endpoint]]

_TICK = 0.02
_CLIENT_RANDOM = slice(27, 59)


def is_client_hello(datagram: bytes) -> bool:
    return datagram[0] == 22 and datagram[3:5] == b"\0\0" and datagram[13:14] == b"\x01"


class Path:
    """What befalls DTLS datagrams: each way loses a share of them, and all above `mtu` bytes."""

    def __init__(self, loss: float = 0, seed: int = 0, mtu: int = 65535) -> None:
        self.loss, self.mtu = loss, mtu
        self.lost = 0
        self.received: list[bytes] = []  # All that the peer sent, lost or not.
        self._dice = {inbound: random.Random(2 * seed + inbound) for inbound in (False, True)}

    def passes(self, datagram: bytes, inbound: bool) -> bool:
        if inbound:
            self.received.append(datagram)
        lost = self._dice[inbound].random() < self.loss or len(datagram) > self.mtu
        self.lost += lost
        return not lost


@dataclass
class _Component:
    """The RTP port or the RTCP port."""

    socket: socket.socket
    remote: Endpoint | None = None
    association: Association | None = None
    hello: tuple[bytes, Endpoint] | None = None  # Waits for the next association.
    client_random: bytes = b""
    media: Inbox = field(default_factory=queue.Queue)


class DtlsEndpoint(MediaEndpoint):
    """A thread serves DTLS, so handshakes and retransmissions go on while a test does other things.

    `certificate` None shows none, and empty `suites` are for UDPTL. `mtu` bounds the datagrams that
    it sends. A change of these attributes holds from the next `start`.
    """

    def __init__(self, host: str, port: int = 0, network: Network = HERE, *,
                 certificate: SelfSigned | None, suites: Sequence[str] = (DEFAULT_SUITE,),
                 mtu: int = 1200, ciphers: str | None = None, path: Path | None = None) -> None:
        super().__init__(host, port, network)
        self.certificate, self.suites, self.mtu, self.ciphers = certificate, suites, mtu, ciphers
        self.path = path or Path()
        self._rtp, self._rtcp = _Component(self.rtp_socket), _Component(self.rtcp_socket)
        self._data: Inbox = queue.Queue()
        self._stun: Inbox = queue.Queue()
        self._network = network
        self._former_sockets: list[socket.socket] = []
        self._lock = threading.Lock()
        self._closing = False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def association(self) -> Association:
        """That of the RTP port."""
        assert self._rtp.association, "DTLS has not been started"
        return self._rtp.association

    def peer_fingerprint(self, function: str = "sha-256") -> str:
        return fingerprint(self.association.peer_certificate, function)

    def start(self, setup: str) -> None:
        """Begins anew as "active" (the client, after `connect`) or as "passive". Does not wait.

        The RTCP port has a handshake of its own, unless RTCP is multiplexed or this is UDPTL.
        """
        assert setup in ("active", "passive")
        with self._lock:
            self._rtcp.association = None
            self._begin(self._rtp, setup == "active", self.remote)
            if self.suites and not self.rtcp_mux:
                self._begin(self._rtcp, setup == "active", self.remote_rtcp)

    def wait_established(self, timeout: float = PATIENCE) -> None:
        """Waits for its handshakes, and puts their keys to use."""
        started = [each.association for each in (self._rtp, self._rtcp) if each.association]
        wait_until(lambda: all(each.established for each in started)
                   or any(each.error for each in started), "the DTLS handshake", timeout)
        with self._lock:
            for each in started:
                assert each.established, f"DTLS failed: {[each.error for each in started]}"
            if self.suites:
                self.protect(*started[0].keys())
                if len(started) > 1:
                    send, receive = started[1].keys()
                    self.rtcp_sender, self.rtcp_receiver = send.sender(), receive.receiver()

    def handshake(self, setup: str) -> None:
        self.start(setup)
        self.wait_established()

    def wait_ended(self, timeout: float = PATIENCE) -> str:
        """Waits for an alert on either port. Returns OpenSSL's words for it, or "close_notify"."""
        started = [each.association for each in (self._rtp, self._rtcp) if each.association]
        ended = wait_until(lambda: [each for each in started if each.error or each.closed],
                           "DTLS to end", timeout)
        return ended[0].error or "close_notify"

    def move(self) -> None:
        """Goes on at new ports, with the same associations and keys."""
        with self._lock:
            self._former_sockets += [self.rtp_socket, self.rtcp_socket]
            self.rtp_socket, self.rtcp_socket = bind_pair(self.address[0], 0, self._network)
            self._rtp.socket, self._rtcp.socket = self.rtp_socket, self.rtcp_socket
            self.address = self.rtp_socket.getsockname()[:2]
            self.rtcp_address = self.rtcp_socket.getsockname()[:2]

    def checkpoint(self) -> Callable[[], None]:
        """Also to its present associations."""
        restore_keys = super().checkpoint()
        components = copy.copy(self._rtp), copy.copy(self._rtcp)

        def restore() -> None:
            with self._lock:
                self._former_sockets += [self.rtp_socket, self.rtcp_socket]
                restore_keys()
                for component, saved in zip((self._rtp, self._rtcp), components):
                    vars(component).update(vars(saved))

        return restore

    def shut_down(self, rtcp: bool = False) -> None:
        """Sends close_notify on one of its ports."""
        component = self._rtcp if rtcp else self._rtp
        assert component.association, "DTLS has not been started"
        with self._lock:
            component.association.shut_down()
            self._flush(component)

    def send_data(self, data: bytes) -> None:
        """As one record of application data."""
        with self._lock:
            self.association.send(data)
            self._flush(self._rtp)

    def receive_data(self, timeout: float = PATIENCE) -> bytes:
        return self._take(self._data, timeout)

    def check(self, request: stun.Message, password: str, timeout: float = PATIENCE, *,
              rtcp: bool = False) -> stun.Message:
        """Sends an ICE connectivity check, and returns its response."""
        (self.rtcp_socket if rtcp else self.rtp_socket).sendto(
            request.encode(password), self.remote_rtcp if rtcp else self.remote)
        return stun.response_to(request, self._take(self._stun, timeout), password)

    def expect_nothing(self, duration: float = QUIET) -> None:
        """No media and no application data. DTLS and STUN may come."""
        time.sleep(duration)
        for inbox in (self._rtp.media, self._rtcp.media, self._data):
            assert inbox.empty(), f"{host_port(self.address)} received {inbox.get()}"

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        for former in self._former_sockets:
            former.close()
        super().close()

    def _read(self, source: socket.socket, timeout: float) -> bytes:
        return self._take((self._rtp if source is self.rtp_socket else self._rtcp).media, timeout)

    def _take(self, inbox: Inbox, timeout: float) -> bytes:
        try:
            data, self.last_source = inbox.get(timeout=timeout)
        except queue.Empty:
            raise Timeout(f"nothing reached {host_port(self.address)} in {timeout:g} s") from None
        return data

    def _begin(self, component: _Component, active: bool, remote: Endpoint) -> None:
        component.association = Association(active, self.certificate, self.suites, self.mtu,
                                            self.ciphers)
        component.remote, component.client_random = remote, b""
        hello, component.hello = component.hello, None
        if hello and not active:
            self._take_dtls(component, *hello)
        self._flush(component)

    def _serve(self) -> None:
        while not self._closing:
            ready = select.select([self.rtp_socket, self.rtcp_socket], [], [], _TICK)[0]
            with self._lock:
                for component in (self._rtp, self._rtcp):
                    if component.socket in ready:
                        datagram, source = component.socket.recvfrom(65536)
                        self._demultiplex(component, datagram, source[:2])
                    if component.association:
                        component.association.retransmit_if_due()
                        self._flush(component)

    def _demultiplex(self, component: _Component, datagram: bytes, source: Endpoint) -> None:
        """By RFC 7983."""
        if datagram and datagram[0] < 4:
            self._stun.put((datagram, source))
        elif not datagram or not 20 <= datagram[0] < 64:
            component.media.put((datagram, source))
        elif self.path.passes(datagram, inbound=True):
            self._take_dtls(component, datagram, source)

    def _take_dtls(self, component: _Component, datagram: bytes, source: Endpoint) -> None:
        association = component.association
        if is_client_hello(datagram) and datagram[_CLIENT_RANDOM] != component.client_random:
            if not association or association.active or component.client_random:
                component.hello = datagram, source
                return
            component.remote, component.client_random = source, datagram[_CLIENT_RANDOM]
        if association:
            for data in association.receive(datagram):
                self._data.put((data, source))

    def _flush(self, component: _Component) -> None:
        assert component.association and component.remote
        for datagram in component.association.take_datagrams():
            if self.path.passes(datagram, inbound=False):
                component.socket.sendto(datagram, component.remote)
