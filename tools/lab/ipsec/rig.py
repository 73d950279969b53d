"""An edge that offers ipsec-3gpp, and the phones and NATs of one test."""

import itertools
import re
from collections.abc import Callable
from typing import Any

from lab.address import host_port
from lab.ipsec import xfrm
from lab.ipsec.keys import AkaKeys
from lab.ipsec.phone import IpsecPhone
from lab.ipsec.wire import Packet, packets_of
from lab.lab import Lab
from lab.netns import Namespace, link
from lab.programs import Config, Program
from lab.sip.agent import Agent
from lab.sip.core import Core
from lab.sip.message import Message, auth_parameters

PROTECTED_PORTS = (*range(5100, 5108), *range(5110, 5118))  # The defaults.


class Edge:
    """The namespaces of `Lab.wire`, and an ims-alg on both access addresses."""

    alg: Program

    def __init__(self, lab: Lab) -> None:
        self.topology = lab.wire()
        self.network = self.topology.edge
        self.hosts = self.topology.access.ipv4, self.topology.access.ipv6
        self.serials = itertools.count(100)

    def start(self, lab: Lab, settings: Config | None = None) -> Program:
        """`lab` owns the ALG."""
        lab.topology = self.topology
        self.alg = lab.alg({"access.address": list(self.hosts), "access.tls": None,
                            "sec_agree.mechanisms": ["ipsec-3gpp"]}, settings or {}, ready=False)
        return self.alg

    def entries(self, host: str = "") -> list[str]:
        """Its kernel's SAs and policies, or those that name `host`."""
        return xfrm.states(self.network, host) + xfrm.policies(self.network, host)

    def spis(self, host: str) -> list[int]:
        """Of its SAs to and from `host`, sorted."""
        states = "\n".join(xfrm.states(self.network, host))
        return sorted(int(spi, 16) for spi in re.findall(r"spi (0x\w+)", states))


class Rig:
    """Each phone has an address and a user that no other test of the edge has had."""

    def __init__(self, lab: Lab, edge: Edge) -> None:
        lab.topology = edge.topology
        self.edge = edge
        self.capture = lab.capture("access", edge.network)
        self._lab = lab
        self._phones: list[IpsecPhone] = []
        assert isinstance(edge.topology.phone.network, Namespace)
        self._outside = edge.topology.phone.network

    def new_host(self, ipv6: bool = False) -> str:
        serial = next(self.edge.serials)
        host = f"2001:db8:a::{serial}" if ipv6 else f"192.0.2.{serial}"
        self._outside.add_addresses("access", [f"{host}/{64 if ipv6 else 24}"])
        return host

    def phone(self, user: str = "", host: str = "", port: int = 5060, ipv6: bool = False,
              **options: Any) -> IpsecPhone:
        """`options` are those of `IpsecPhone`."""
        phone = self._lab.phone(user or f"user{next(self.edge.serials)}", kind=IpsecPhone,
                                ipv6=ipv6, address=(host or self.new_host(ipv6), port), **options)
        assert isinstance(phone, IpsecPhone)
        self._phones.append(phone)
        return phone

    def phone_behind(self, public_host: str, nat: bool = True, **options: Any) -> IpsecPhone:
        """A phone in a network of its own, whose packets a NAT gives `public_host`."""
        serial = next(self.edge.serials)
        ipv6 = ":" in public_host
        prefix, length = (f"fd00:{serial}::", 64) if ipv6 else (f"10.0.{serial}.", 24)
        home = self._lab.namespace("home")
        link(f"home{serial}", self._outside, [f"{prefix}1/{length}"], home, [f"{prefix}2/{length}"])
        home.route("default", f"{prefix}1")
        self._outside.become_router()
        self._translate(f"{prefix}2", public_host)
        return self.phone(host=f"{prefix}2", ipv6=ipv6, network=home, nat=nat, **options)

    def remap(self, phone: IpsecPhone, public_host: str) -> None:
        """The NAT forgets the phone's mappings, and gives it other ports from now on."""
        self._translate(phone.address[0], public_host)
        self._outside.run(f"conntrack --delete --orig-src {phone.address[0]}")

    def packets(self) -> list[Packet]:
        """All that has crossed the access link during this test."""
        return packets_of(self.capture.frames())

    def assert_nothing_leaked(self) -> None:
        for packet in self.packets():
            if packet.ends and packet.source in self.edge.hosts:
                assert packet.ends[0][1] not in PROTECTED_PORTS, f"sent in clear: {packet}"
        messages = [message for phone in self._phones for _, message in phone.history]
        told = "".join([self.edge.alg.log, *map(str, messages)]).lower()
        for message in messages:
            if "WWW-Authenticate" in message:
                keys = AkaKeys.of(auth_parameters(message["WWW-Authenticate"])["nonce"])
                assert keys.ck.hex() not in told and keys.ik.hex() not in told, "ck or ik was told"

    def _translate(self, private_host: str, public_host: str) -> None:
        hundreds = next(self.edge.serials)
        public = f"{host_port((public_host, hundreds * 100))}-{hundreds * 100 + 99}"
        iptables = "ip6tables-legacy" if ":" in public_host else "iptables-legacy"
        for protocol in ("udp", "tcp"):
            self._outside.run(f"{iptables} -t nat -I POSTROUTING -s {private_host} -p {protocol} "
                              f"-j SNAT --to-source {public}")


def challenge(phone: IpsecPhone, core: Core) -> Message:
    """One REGISTER and its 401, which the phone has yet to `learn` from."""
    request = phone.send(phone.register_request())
    core.challenge(core.expect_request("REGISTER"))
    return phone.expect_response(request, 401)


def pass_message(sender: Agent, receiver: Agent, size: int = 10) -> Message:
    """One MESSAGE and its 200. Returns the request as it arrived."""
    sent = sender.send_request("MESSAGE", receiver.aor, {"Content-Type": "text/plain"}, "x" * size)
    received = receiver.expect_request("MESSAGE")
    receiver.respond(received, 200)
    sender.expect_response(sent, 200)
    return received


def wait_for_drop(agent: Agent, edge: Edge, counter: str, action: Callable[[], object]) -> None:
    """`action` sends a packet that the edge's kernel must count as dropped."""
    before = xfrm.statistic(edge.network, counter)
    action()
    agent.wait_until(lambda: xfrm.statistic(edge.network, counter) > before, counter)


def assert_in_service(phone: IpsecPhone, core: Core) -> None:
    """A request passes each way, and the core's comes on the phone's latest SAs."""
    pass_message(phone, core)
    flow = pass_message(core, phone).flow
    assert flow and (flow.local, flow.remote) == (phone.sets[-1].server, phone.sets[-1].edge_client)
