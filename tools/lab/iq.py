"""A thin Iq client, on the stubs that the build generates. `pb` holds the messages."""

import itertools
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import grpc

from lab.address import Endpoint, parse_endpoint
from lab.certificates import Identity
from lab.netns import HERE, Network
from lab.paths import BUILD
from lab.relay import Relay
from lab.sdes import Crypto
from lab.wait import PATIENCE, wait_until

sys.path.append(str(BUILD / "python"))

from limen.iq.v1 import iq_pb2, iq_pb2_grpc  # noqa: E402

pb: Any = iq_pb2
pb_grpc: Any = iq_pb2_grpc


def h248_code(error: Any) -> int:
    """The H.248.8 code of a `grpc.RpcError`."""
    return int(dict(error.trailing_metadata())["h248-error-code"])


def endpoint_of(local: Any) -> Endpoint:
    """Where a LocalConnectionPoint receives media."""
    return local.connection_address.ip_address, local.connection_address.port


def _sdes(crypto: Crypto | None) -> dict[str, Any] | None:
    if crypto is None:
        return None
    return {"crypto_suite": f"CRYPTO_SUITE_{crypto.suite}",
            "key_parameters": [{"key_and_salt": crypto.key}],
            "unencrypted_srtcp": crypto.unencrypted_srtcp}


def fingerprint(text: str) -> Any:
    """The CertificateFingerprint for "sha-256 4A:AD:...", as SDP writes it."""
    name, digest = text.split()
    return pb.CertificateFingerprint(
        hash_function=f"HASH_FUNCTION_{name.upper().replace('-', '_')}",
        value=bytes.fromhex(digest.replace(":", "")))


def fingerprint_of(local: Any) -> str:
    """The fingerprint in a LocalConnectionPoint, as SDP writes it."""
    given = local.local_certificate_fingerprint
    name = pb.HashFunction.Name(given.hash_function).removeprefix("HASH_FUNCTION_")
    return f"{name.lower().replace('_', '-')} {given.value.hex(':').upper()}"


def bearer_control(tcp: str | None = None, tls: str | None = None, generation: int = 0,
                   fallback: int | None = None) -> Any:
    """The gateway's roles: `tcp` is "active" or "passive", `tls` is "client" or "server"."""
    fields = {"active": "establish_tcp_connection", "passive": "await_tcp_connection",
              "client": "establish_dtls_session", "server": "await_dtls_session"}
    return pb.BearerControl(generation=generation, fallback_generation=fallback,
                            **{fields[role]: True for role in (tcp, tls) if role})


def ice_credentials(ufrag: str, password: str) -> Any:
    return pb.IceCredentials(ufrag=ufrag, password=password)


def next_failure(events: Any) -> Any:
    """The next TerminationFailure of a subscription."""
    return next(event.termination_failure for event in events
                if event.HasField("termination_failure"))


def local_descriptor(crypto: Crypto | None) -> Any:
    return pb.LocalDescriptor(local_cryptographic_sdes_attribute=_sdes(crypto))


def remote_descriptor(address: Endpoint | None, crypto: Crypto | None = None,
                      fingerprints: Iterable[str] = (), **fields: Any) -> Any:
    return pb.RemoteDescriptor(
        connection_address={"ip_address": address[0], "port": address[1]} if address else None,
        remote_cryptographic_sdes_attribute=_sdes(crypto),
        remote_certificate_fingerprint=[fingerprint(text) for text in fingerprints], **fields)


class IqClient:
    """Keyword arguments are fields of the request, as messages or as dictionaries."""

    def __init__(self, address: str = "127.0.0.1:50051", network: Network = HERE,
                 identity: Identity | None = None, alg_id: str = "lab") -> None:
        self.alg_id = alg_id
        target = parse_endpoint(address)
        self._relay = Relay(target, network)
        self.target = f"unix:{self._relay.path}"  # Reaches the gateway from any thread.
        self._sequences: dict[tuple[int, int], Iterator[int]] = defaultdict(
            lambda: itertools.count(1))
        options = [("grpc.default_authority", target[0]), ("grpc.max_reconnect_backoff_ms", 200)]
        if identity:
            credentials = grpc.ssl_channel_credentials(
                identity.ca.read_bytes(), identity.key.read_bytes(),
                identity.certificate.read_bytes())
            options.append(("grpc.ssl_target_name_override", target[0]))
            self.channel = grpc.secure_channel(self.target, credentials, options)
        else:
            self.channel = grpc.insecure_channel(self.target, options)
        self.stub = pb_grpc.IqServiceStub(self.channel)

    def reconnect(self) -> None:
        """Waits until a gateway that has been started again answers."""
        def answers() -> bool:
            with suppress(grpc.RpcError):
                return bool(self.stub.AuditValue(pb.AuditValueRequest(), timeout=PATIENCE,
                                                 wait_for_ready=True))
            return False

        wait_until(answers, "the gateway's Iq")

    def call(self, rpc: str, **fields: Any) -> Any:
        return getattr(self.stub, rpc)(getattr(pb, f"{rpc}Request")(**fields), timeout=PATIENCE)

    def id(self, context: int, termination: int) -> Any:
        return pb.TerminationId(alg_id=self.alg_id, context_id=context, termination_id=termination)

    def reserve(self, context: int, termination: int, realm: str, *, crypto: Crypto | None = None,
                remote: Any = None, **reservation: Any) -> Any:
        """Adds an open termination with RTCP, and returns its LocalConnectionPoint.

        It sends SRTP under `crypto`, if given. With `remote` it is configured too.
        """
        fields = {"termination": self.id(context, termination), "reservation": {
            "ip_realm_identifier": realm,
            "transport": "TRANSPORT_PROTOCOL_RTP_SAVP" if crypto else "TRANSPORT_PROTOCOL_RTP_AVP",
            "rtcp_handling": True,
            "local": local_descriptor(crypto) if crypto else None,
            "local_control": {"stream_mode": "STREAM_MODE_SEND_RECEIVE"},
            **reservation}}
        if remote is None:
            return self.call("ReserveAgwConnectionPoint", **fields).local
        return self.call("ReserveAndConfigureAgwConnectionPoint", remote=remote, **fields).local

    def reserve_bearer(self, context: int, termination: int, realm: str, transport: str, *,
                       tcp: str | None = None, tls: str | None = None, ice: Any = None,
                       **fields: Any) -> Any:
        """Like `reserve`, for a (D)TLS or TCP transport as SDP writes it: "TCP/TLS".

        It asks for the gateway's fingerprint and for failures. `ice` are the local credentials.
        """
        secure, stream = "TLS" in transport, transport.startswith("TCP")
        return self.reserve(context, termination, realm, **{
            "transport": f"TRANSPORT_PROTOCOL_{transport.replace('/', '_')}",
            "rtcp_handling": "RTP" in transport,
            "local": {"local_certificate_fingerprint_request": True,
                      "local_ice_credentials": ice} if secure else None,
            "bearer_control": bearer_control(tcp, tls),
            "events": {"notify_dtls_session_establishment_failure": secure,
                       "notify_tcp_connection_establishment_failure": stream},
            **fields})

    def state(self, context: int, termination: int) -> Any:
        """The TerminationState that an audit finds."""
        found = self.audit(alg_id=self.alg_id, context_id=context).contexts[0]
        return next(each for each in found.terminations if each.termination_id == termination)

    def configure(self, context: int, termination: int, **fields: Any) -> Any:
        return self._modify("ConfigureAgwConnectionPoint", context, termination, fields).local

    def change_through_connection(self, context: int, termination: int, mode: str) -> None:
        """`mode` is INACTIVE, SEND_ONLY, RECEIVE_ONLY or SEND_RECEIVE."""
        self._modify("ChangeThroughConnection", context, termination,
                     {"stream_mode": f"STREAM_MODE_{mode}"})

    def release(self, context: int, termination: int = 0) -> Any:
        """Returns the TerminationStates of what was released."""
        return self.call("ReleaseAgwTermination",
                         termination=self.id(context, termination)).released

    def audit(self, **fields: Any) -> Any:
        return self.call("AuditValue", **{"page_size": 100, **fields})

    def contexts(self) -> int:
        """How many contexts the gateway holds, for any ALG."""
        return int(self.audit(page_size=0).gateway.contexts)

    def subscribe(self, timeout: float = PATIENCE) -> Any:
        """An iterator over the events, which fails after `timeout`."""
        return self.stub.Subscribe(pb.SubscribeRequest(alg_id=self.alg_id), timeout=timeout)

    def _modify(self, rpc: str, context: int, termination: int, fields: dict[str, Any]) -> Any:
        sequence = next(self._sequences[context, termination])
        return self.call(rpc, termination=self.id(context, termination),
                         **{"command_sequence": sequence, **fields})

    def close(self) -> None:
        self.channel.close()
        self._relay.close()
