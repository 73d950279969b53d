"""What each figure is called, and its target. A table here is one of docs/performance.md."""

import operator
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

_BOUNDS: dict[str, Callable[[float, float], bool]] = {
    "At most": operator.le, "At least": operator.ge, "Under": operator.lt}


@dataclass(frozen=True)
class Figure:
    label: str
    digits: int = 0
    target: tuple[str, float] | None = None  # One of _BOUNDS, and the bound as it is shown.
    unit: str = ""
    scale: float = 1  # What a unit is, in the figure's own.

    def measured(self, rounds: Sequence[float]) -> str:
        """The median, and the lowest and the highest if there are several."""
        median, low, high = (f"{value / self.scale:,.{self.digits}f}"
                             for value in (statistics.median(rounds), min(rounds), max(rounds)))
        return f"{median} {self.unit}".strip() + (f" ({low} to {high})" if len(rounds) > 1 else "")

    def wanted(self) -> str:
        return f"{self.target[0]} {self.target[1]:g} {self.unit}".strip() if self.target else ""

    def verdict(self, rounds: Sequence[float]) -> str:
        if not self.target:
            return ""
        met = _BOUNDS[self.target[0]](statistics.median(rounds) / self.scale, self.target[1])
        return "met" if met else "MISSED"


def _ratio(label: str, bound: str, value: float) -> Figure:
    return Figure(label, 2, (bound, value))


def _ns(label: str) -> Figure:
    return Figure(label, unit="ns")


def _us(label: str) -> Figure:
    return Figure(label, unit="µs")


_SUITES = {"cm": "AES-CM", "gcm": "AES-GCM"}
_GATEWAYS = {"af_xdp": "ims-agw with `af_xdp`", "socket": "ims-agw with `socket`",
             "rtpengine": "rtpengine"}
_DRIVERS = "af_xdp", "socket"
_FLOODED = {**{driver: f"`{driver}`" for driver in ("af_xdp", "af_packet", "socket")},
            "unlimited": "`af_xdp` with no limit"}
_LOADS = {"single": "one at a time", "200": "200 a second"}
_PROGRAMS = {"alg": "ims-alg", "agw": "ims-agw", "kamailio": "Kamailio", "rtpengine": "rtpengine"}

TABLES: dict[str, dict[str, Figure]] = {
    "Targets": {
        "pipeline_over_cipher_cm": _ratio("Pipeline over bare cipher, AES-CM", "At most", 2),
        "pipeline_over_cipher_gcm": _ratio("Pipeline over bare cipher, AES-GCM", "At most", 3),
        "wire_over_rtpengine": _ratio("Packet rate over rtpengine's, `af_xdp`", "At least", 5),
        "socket_over_rtpengine": _ratio("Packet rate over rtpengine's, `socket`", "At least", 1.3),
        **{f"delay_{driver}_over_rtpengine": _ratio(
            f"99th percentile of delay over rtpengine's, `{driver}`", "At most", 1)
           for driver in _DRIVERS},
        **{f"growth_{suite}": _ratio(f"Time at 100,000 calls over 10,000, {name}", "At most", 2)
           for suite, name in _SUITES.items()},
        "bytes_per_call": Figure("AGW memory for an SDES call", 1, ("At most", 8), "kB", 1e3),
        **{f"call_{load}_kamailio_over_limen": _ratio(
            f"CPU for a call, Kamailio and rtpengine over Limen, {name}", "At least", 1.5)
           for load, name in _LOADS.items()},
        "churn_over_quiet": _ratio("Packet rate under churn over the quiet rate", "At least", 0.9),
        **{f"idle_{driver}_percent": Figure(f"Both programs idle, `{driver}`", 2, ("Under", 3), "%")
           for driver in _DRIVERS},
    },
    "In memory": {
        **{f"cipher_{suite}_ns": _ns(f"intel-ipsec-mb's calls alone, {name}")
           for suite, name in _SUITES.items()},
        "libsrtp2_cm_ns": _ns("libsrtp2's calls alone, AES-CM"),
        **{f"pipeline_{suite}_{calls}_ns": _ns(
            f"Pipeline, {name}, {calls:,} call{'s' if calls > 1 else ''}")
           for suite, name in _SUITES.items() for calls in (1, 1_000, 10_000, 100_000)},
    },
    "Variants": {
        "variant_default_ns": _ns("As above, for comparison within this run"),
        "variant_amr_wb_ns": _ns("73-byte packets, as of AMR-WB at 23.85 kbit/s"),
        "variant_1200_bytes_ns": _ns("1,200-byte packets"),
        "variant_avx2_ns": _ns("The AVX2 path"),
        "variant_sse_ns": _ns("The SSE path"),
        "variant_libsrtp2_ns": _ns("The libsrtp2 engine, at 1,000 calls"),
        "variant_two_cores_rules_ns": _ns("Two cores, each frame on its owner's queue"),
        "variant_two_cores_hash_ns": _ns("Two cores, half the frames steered in software"),
    },
    "On veth": {
        **{f"wire_{side}_ns": _ns(f"CPU for a packet, {name}") for side, name in _GATEWAYS.items()},
        "delay_packets_per_second": Figure("Packets a second while delay is measured"),
        **{f"delay_{side}_{rank}_us": _us(f"{title} delay, {name}")
           for rank, title in (("p50", "Median"), ("p99", "99th percentile of"))
           for side, name in _GATEWAYS.items()},
    },
    "Floods": {
        "forgery_shed_ns": _ns("CPU for a forgery, in memory"),
        "forgery_unlimited_ns": _ns("The same with no limit"),
        **{f"flood_{side}_per_second": Figure(f"Forgeries a second, {name}", unit="k", scale=1e3)
           for side, name in _FLOODED.items()},
        **{f"flood_{side}_lost_percent": Figure(
            f"Packets that the other calls lose, {name}", 2,
            None if side == "unlimited" else ("At most", 0), "%")
           for side, name in _FLOODED.items()},
    },
    "Calls": {
        f"call_{load}_{program}_us": _us(f"{name}, {pace}")
        for load, pace in _LOADS.items() for program, name in _PROGRAMS.items()},
    "Memory": {
        "agw_base_bytes": Figure("ims-agw with `af_xdp` and ten calls", unit="MB", scale=1e6),
        "bytes_per_tls_registration": Figure(
            "ims-alg, for each phone registered over TLS", 1, ("At most", 64), "kB", 1e3),
    },
    "Streams": {
        **{f"stream_{way}_{side}_gbits": Figure(f"{name}, {title}", 1, unit="Gbit/s")
           for way, title in (("up", "TLS to TCP"), ("down", "TCP to TLS"))
           for side, name in (("agw", "ims-agw"), ("stunnel", "stunnel"))},
        "stream_up_over_stunnel": _ratio("Rate over stunnel's, TLS to TCP", "At least", 1),
        "stream_down_over_stunnel": _ratio("Rate over stunnel's, TCP to TLS", "At least", 1),
        "bytes_per_idle_stream": Figure(
            "Memory for each of 5,000 idle streams", 1, ("At most", 64), "kB", 1e3),
        "large_file_growth_bytes": Figure(
            "Growth while 1 GiB passes a slow reader", 1, ("Under", 16), "MB", 1e6),
    },
    "DTLS handshakes": {
        "handshakes_per_second": Figure("Handshakes for a second of the gateway's CPU"),
        "boringssl_handshakes_per_second": Figure("The same of bare BoringSSL"),
        "handshakes_over_boringssl": _ratio("Rate over BoringSSL's", "At least", 0.7),
        "handshake_burst_seconds": Figure("A burst of 1,000 takes", 1, unit="s"),
        "packets_lost_in_handshake_burst": Figure(
            "Packets that calls lose meanwhile", target=("At most", 0)),
    },
}


def describe(name: str) -> Figure:
    return next((table[name] for table in TABLES.values() if name in table), Figure(name, 2))
