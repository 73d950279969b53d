"""Emergency requests (TS 24.229 5.2.10), on an edge that requires Sec-Agree of everyone else."""

import pytest

from lab.media import assert_two_way
from lab.sip.agent import DOMAIN
from lab.sip.message import uri_of
from support.caps import cap

SOS = "urn:service:sos"
ECSCF = "sip:127.0.0.30:5080"


@pytest.fixture
def alg(lab, agw):
    return lab.alg({"emergency": {"numbers": [112], "services": {"110": SOS + ".police"}}})


@pytest.fixture
def stranger(lab):
    return lab.phone("anonymous", security_client=[])


def emergency_call(lab, phone, psap, suite=None):
    caller, callee = lab.party(phone, suite), lab.party(psap)
    caller.call(callee, SOS)
    assert_two_way(caller.media, callee.media)
    return caller, callee


@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_an_unregistered_phone_calls_for_help_on_the_unprotected_port(lab, alg, core, protocol):
    stranger = lab.phone("anonymous", protocol=protocol, security_client=[])
    caller, callee = emergency_call(lab, stranger, core)
    assert "P-Asserted-Identity" not in callee.invite
    sent = caller.dialog.send("INFO")
    core.respond(core.expect_request("INFO"), 200)
    stranger.expect_response(sent, 200)
    callee.hang_up(caller)


def test_an_unregistered_caller_may_change_its_flow(lab, alg, core, stranger):
    caller, callee = emergency_call(lab, stranger, core)
    stranger.connect("tcp")
    sent = caller.dialog.send("INFO")
    core.respond(core.expect_request("INFO"), 200)
    stranger.expect_response(sent, 200)
    callee.dialog.send("BYE")
    assert stranger.expect_request("BYE").flow is stranger.flow


def test_what_counts_as_an_emergency(alg, core, stranger):
    for dialled, service in ((SOS + ".fire", SOS + ".fire"), ("URN:Service:SOS", "URN:Service:SOS"),
                             ("tel:112;phone-context=+49", SOS), (f"sip:112@{DOMAIN}", SOS),
                             ("sip:1-1-0;phone-context=+49@x;user=phone", SOS + ".police")):
        stranger.send_request("MESSAGE", dialled, {"Route": "<sip:192.0.2.1;lr>"})
        seen = core.expect_request("MESSAGE")
        assert seen.uri == service and "Route" not in seen
    for dialled in ("urn:service:sossy", "urn:service:counseling", "tel:1123", "sip:bob@112"):
        stranger.expect_response(stranger.send_request("MESSAGE", dialled, {"To": f"<{SOS}>"}), 403)


def test_a_registered_phone_is_identified_and_protected(lab, phone, core):
    _, callee = emergency_call(lab, phone, core, "AES_CM_128_HMAC_SHA1_80")
    assert uri_of(callee.invite["P-Asserted-Identity"]) == phone.aor
    assert "Route" not in callee.invite  # Not by Service-Route.


def test_an_emergency_call_outlives_its_registration_and_a_broken_agreement(lab, phone, core):
    caller, callee = emergency_call(lab, phone, core)
    phone.register(core, expires=0)
    assert_two_way(caller.media, callee.media)
    phone.security_verify = ["digest"]
    caller.hang_up(callee)


def test_clear_emergency_calls_can_be_excused_from_protection(lab, agw, core, stranger):
    strict = lab.alg({"media.e2ae": "always"})
    stranger.expect_response(lab.party(stranger, None).dial(SOS), 488)
    strict.stop()

    lab.alg({"media.e2ae": "always", "media.clear_emergency_calls": True})
    emergency_call(lab, stranger, core)
    phone = lab.phone()
    phone.register(core)
    phone.expect_response(lab.party(phone, None).dial(core.aor), 488)


def test_calls_go_to_the_e_cscf_and_else_to_the_next_hop(lab, agw, core, stranger):
    lab.alg({"emergency.ecscf": ECSCF})
    ecscf = lab.core(port=5080)
    caller, callee = emergency_call(lab, stranger, ecscf)
    assert callee.invite.values("Route") == [f"<{ECSCF};lr>"]
    caller.hang_up(callee)
    core.expect_nothing()

    ecscf.close()
    _, callee = emergency_call(lab, stranger, core)
    assert "Route" not in callee.invite


def test_an_sos_registration_allows_emergency_calls_alone(lab, alg, core):
    phone = lab.phone(security_client=[])
    sos = {"Contact": phone.contact.replace(">", ";sos>")}
    mixed = phone.register_request({"Contact": [sos["Contact"], phone.contact]})
    phone.expect_response(phone.send(mixed), 400)
    phone.register(core, sos)
    assert phone.flow.protocol == "udp"
    core.expect_response(core.send_request("MESSAGE", phone.aor), 403)
    ordinary = phone.send_request("MESSAGE", core.aor)
    assert "emergency" in phone.expect_response(ordinary, 403)["Warning"]
    caller, callee = emergency_call(lab, phone, core)
    assert uri_of(callee.invite["P-Asserted-Identity"]) == phone.aor
    caller.hang_up(callee)

    lab.call(core, phone, suite=None)  # The PSAP calls back.
    phone.expect_response(phone.send(phone.register_request()), 421)
    phone.register(core, sos, expires=0)
    alg.wait_for_metric("limen_alg_registrations", 0)
    assert not core.subscriptions


@pytest.mark.parametrize("limit, method", [("transactions", "MESSAGE"), ("dialogs", "SUBSCRIBE")])
def test_emergency_calls_are_admitted_first_under_load(lab, agw, core, stranger, limit, method):
    lab.enter_context(cap(lab.alg({f"limits.{limit}": 30})))
    phone = lab.phone(protocol="tls")
    phone.register(core)
    for _ in range(40):  # The core answers none of them.
        phone.send_request(method, core.aor)
    refusal = phone.expect_response(None, 503)
    assert f"limits.{limit}" in refusal["Warning"] and "Retry-After" in refusal
    caller, callee = emergency_call(lab, stranger, core)
    caller.hang_up(callee)
