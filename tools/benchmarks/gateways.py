"""ims-agw or rtpengine on two veth links, with calls, and the generator that plays their peers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from benchmarks.edge import (ACCESS, EDGE_CORE, FAR_ENDS, FIRST_PEER_PORT, GATEWAY_MAC, PHONES,
                             address_edge)
from benchmarks.rtpengine import Bencoded, Rtpengine, found
from benchmarks.turns import Side
from lab.iq import IqClient, endpoint_of, remote_descriptor
from lab.lab import Lab
from lab.netns import Namespace, Network, link
from lab.paths import BIN
from lab.programs import Config, Program
from lab.sdes import Crypto

GENERATOR = "limen-bench-wire"
LINKS = "access", "core"
CONTROL = {"stream_mode": "STREAM_MODE_SEND_RECEIVE",
           "remote_source_filtering": {"port_filtering": True},
           "traffic_policing": {"sustainable_data_rate": 10**8, "maximum_burst_size": 10**6}}


@dataclass(frozen=True)
class Call:
    access_port: int
    core_port: int
    uplink: Crypto
    downlink: Crypto


def _sdp(address: str, port: int, crypto: Crypto | None) -> str:
    return "\r\n".join([
        "v=0", f"o=- 1 1 IN IP4 {address}", "s=-", f"c=IN IP4 {address}", "t=0 0",
        f"m=audio {port} RTP/{'SAVP' if crypto else 'AVP'} 8", *([crypto.line] if crypto else []),
        ""])


def call_by_iq(iq: IqClient, port: int, filtered: bool = True) -> Call:
    uplink, downlink = Crypto.generate(), Crypto.generate()
    control = {name: value for name, value in CONTROL.items()
               if filtered or name != "remote_source_filtering"}
    access = iq.reserve(port, 1, "access", crypto=downlink, local_control=control,
                        remote=remote_descriptor((PHONES, port), uplink))
    core = iq.reserve(port, 2, "core", local_control=CONTROL,
                      remote=remote_descriptor((FAR_ENDS, port)))
    return Call(endpoint_of(access)[1], endpoint_of(core)[1], uplink, downlink)


def _call_by_ng(rtpengine: Rtpengine, port: int) -> Call:
    def command(name: str, fields: Mapping[str, Bencoded]) -> str:
        return rtpengine.command({
            "command": name, "call-id": str(port), "from-tag": "phone", "ICE": "remove",
            "DTLS": "off", "flags": ["strict source"], **fields})

    uplink = Crypto.generate()
    offer = command("offer", {"sdp": _sdp(PHONES, port, uplink), "direction": LINKS,
                              "transport-protocol": "RTP/AVP"})
    answer = command("answer", {"sdp": _sdp(FAR_ENDS, port, None), "to-tag": "core"})
    access_port, core_port = (int(found(r"m=audio (\d+)", text)) for text in (answer, offer))
    return Call(access_port, core_port, uplink, Crypto.parse(found(r"a=crypto:(.*)", answer)))


def peer_ports(calls: int) -> range:
    return range(FIRST_PEER_PORT, FIRST_PEER_PORT + 2 * calls, 2)


def start_generator(lab: Lab, name: str, network: Network, pid: int,
                    links: Sequence[Sequence[str]], calls: Sequence[Call]) -> Side:
    """A link is an interface, and the gateway's MAC address behind it."""
    description = lab.directory / f"{name}.calls"
    description.write_text(f"{pid} {' '.join(map(' '.join, links))}\n" + "".join(
        f"{call.access_port} {call.core_port} {call.uplink.key.hex()} {call.downlink.key.hex()}\n"
        for call in calls))
    return Side(lab, f"{name}-peers", [BIN / GENERATOR, description], network)


class Rig:
    """The namespaces of one gateway and of its peers."""

    def __init__(self, lab: Lab, name: str, calls: int) -> None:
        self._lab, self._name = lab, name
        self._peer_ports = peer_ports(calls)
        self._peers = lab.namespace("peers")
        self.edge: Namespace = lab.namespace(name)
        for interface in LINKS:
            link(interface, self._peers, [], self.edge, [])
        address_edge(self.edge, *LINKS, calls)

    def limen(self, driver: str, *overrides: Config, filtered: bool = True) -> tuple[Program, Side]:
        agw = self._lab.agw({
            "io.driver": driver, "realms.access.address": ACCESS, "realms.core.address": EDGE_CORE,
            "state_dir": f"state/{self._name}"}, *overrides, network=self.edge)
        self._lab.callback(agw.kill)  # Or it would wait for its calls to end.
        iq = self._lab.iq(agw)
        return agw, self._generator(agw.pid,
                                    [call_by_iq(iq, port, filtered) for port in self._peer_ports])

    def rtpengine(self) -> tuple[Rtpengine, Side]:
        daemon = Rtpengine(self._lab, self.edge)
        return daemon, self._generator(daemon.pid,
                                       [_call_by_ng(daemon, port) for port in self._peer_ports])

    def _generator(self, pid: int, calls: list[Call]) -> Side:
        links = [(interface, GATEWAY_MAC) for interface in LINKS]
        return start_generator(self._lab, self._name, self._peers, pid, links, calls)
