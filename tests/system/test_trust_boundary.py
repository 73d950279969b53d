"""What a phone may not claim, and what it may not see (TS 24.229 4.4, 5.2.1 and 5.2.6)."""

import pytest

from lab import sdp
from lab.sip.agent import DOMAIN, Dialog
from lab.sip.message import auth_parameters, parameters, uri_of

TEL = "tel:+15550100"
NETWORKS_OWN = ["P-Charging-Function-Addresses", "P-Media-Authorization", "P-Served-User",
                "P-Profile-Key", "P-Asserted-Service", "P-Private-Network-Indication",
                "Relayed-Charge", "Service-Interact-Info", "Attestation-Info", "Origination-Id",
                "Restoration-Info", "P-Charging-Vector", "P-Visited-Network-ID", "Path"]
FORGED = {
    **{name: "<sip:forged@example.net>" for name in NETWORKS_OWN + [
        "p-asserted-identity", "Remote-Party-ID", "P-Preferred-Identity", "Service-Route",
        "Record-Route", "Feature-Caps", "Resource-Priority", "History-Info", "y"]},
    "P-Access-Network-Info": ["3GPP-E-UTRAN-FDD;cell=real, 3GPP-NR;network-provided;cell=forged",
                              "3GPP-NR;cell=forged;x=<;Network-Provided"],
    "Geolocation": "<cid:here@example.net>;loc-src=forged.example.net",
    "P-Early-Media": "forged, supported",
    "Proxy-Authorization": f'Digest username="alice@{DOMAIN}", Integrity-Protected=forged',
}
SECRETS = {
    **{name: "secret" for name in NETWORKS_OWN + ["P-Access-Network-Info", "Security-Server"]},
    "WWW-Authenticate": ['Digest realm="r",nonce="n",CK="secret",ik = "secret"',
                         'Digest realm="r, ck="secret"', 'Digest realm="r" ck="secret"'],
    "Proxy-Authenticate": 'Digest ck="secret",realm="r",ik="secret"',
}


@pytest.fixture
def phone(lab, alg, core):
    """It has a second, implicitly registered identity."""
    made = lab.phone(protocol="tls", security_client=[])
    sent = made.send(made.register_request())
    core.accept(core.expect_request("REGISTER"),
                {"P-Associated-URI": f'"Alice" <{made.aor}>, <{TEL}>'})
    made.learn(made.expect_response(sent, 200))
    return made


def assert_nothing_forged(message):
    assert "forged" not in str(message)
    assert message["P-Access-Network-Info"] == "3GPP-E-UTRAN-FDD;cell=real"
    assert message["Geolocation"] == "<cid:here@example.net>"
    assert message["P-Early-Media"] == "supported"


def test_a_phones_claims_are_removed_on_every_path(lab, phone, core):
    phone.send(phone.register_request(FORGED))
    assert_nothing_forged(core.expect_request("REGISTER"))

    caller, callee = lab.party(phone, suite=None), lab.party(core)
    caller.dial(core.aor, {**FORGED, "From": f"<{TEL};%63pc=forged;oli=forged>;tag=1"})
    assert_nothing_forged(callee.ring())
    callee.answer()
    caller.confirm()
    caller.dialog.send("INFO", {**FORGED, "From": f"<{TEL};cpc=forged>;tag=1"})
    assert_nothing_forged(core.expect_request("INFO"))

    for sent in (callee.dialog.send("INFO"), core.send_request("MESSAGE", phone.aor)):
        phone.respond(phone.expect_request(sent.method), 200, FORGED)
        assert_nothing_forged(core.expect_response(sent, 200))


def test_a_display_name_is_left_alone(phone, core):
    sent = phone.send_request("MESSAGE", core.aor, {"From": f'"a;oli=1"  <{phone.aor}> ;tag=1'})
    assert core.expect_request("MESSAGE")["From"] == sent["From"]


def test_a_subscription_cannot_carry_a_call_past_the_gateway(lab, phone, core):
    sent = phone.send_request("SUBSCRIBE", core.aor, {"Event": "presence"})
    core.respond(core.expect_request("SUBSCRIBE"), 200)
    dialog = Dialog.as_caller(phone, phone.expect_response(sent, 200))
    for method in ("INVITE", "UPDATE"):
        phone.expect_response(dialog.send(method, body=sdp.audio(phone.address)), 403)
    core.expect_nothing()


def test_a_phone_cannot_vouch_for_itself(lab, alg, core):
    phone = lab.phone(protocol="tls", security_client=[])
    own = phone.register_request()["Authorization"]
    phone.send(phone.register_request({"Authorization": own + ',integrity-protected="auth-done"'}))
    assert "integrity-protected" not in core.expect_request("REGISTER")["Authorization"]


def test_the_cores_secrets_reach_no_phone_on_any_path(lab, phone, core):
    for sent in (phone.send(phone.register_request()), phone.send_request("MESSAGE", core.aor)):
        core.respond(core.expect_request(sent.method), 401, SECRETS)
        challenge = phone.expect_response(sent, 401)
        assert auth_parameters(challenge["WWW-Authenticate"]) == {"realm": "r", "nonce": "n"}

    caller, callee = lab.party(core), lab.party(phone, suite=None)
    caller.dial(phone.aor, SECRETS)
    callee.ring()
    callee.answer()
    caller.confirm()
    caller.dialog.send("INFO", SECRETS)
    phone.expect_request("INFO")
    sent = callee.dialog.send("BYE")
    core.respond(core.expect_request("BYE"), 200, SECRETS)
    phone.expect_response(sent, 200)
    assert not [message for own, message in phone.history if not own and "secret" in str(message)]


@pytest.mark.parametrize("preferred, asserted", [
    (None, [f'"Alice" <sip:alice@{DOMAIN}>']),
    (f"<sip:bob@{DOMAIN}>", [f'"Alice" <sip:alice@{DOMAIN}>']),
    ('"Police" <tel:+1-555-0100>', [f"<{TEL}>"]),
    (f"<sip:+15550100@{DOMAIN};user=phone>", [f"<{TEL}>"]),
    (f"<{TEL}>, <sip:alice@IMS.example>", [f"<{TEL}>", f'"Alice" <sip:alice@{DOMAIN}>']),
])
def test_only_a_registered_identity_is_asserted(phone, core, preferred, asserted):
    phone.send_request("MESSAGE", core.aor, {"P-Preferred-Identity": preferred,
                                             "From": f"<sip:bob@{DOMAIN}>;tag=1"})
    seen = core.expect_request("MESSAGE")
    assert seen.values("P-Asserted-Identity") == asserted
    assert "P-Preferred-Identity" not in seen
    assert "icid-value=" in seen["P-Charging-Vector"] and "P-Visited-Network-ID" in seen


def test_a_response_asserts_the_called_identity_and_returns_the_charging_vector(phone, core):
    sent = core.send_request("MESSAGE", phone.aor, {
        "P-Called-Party-ID": f"<{TEL}>", "P-Charging-Vector": "icid-value=abc;orig-ioi=home"})
    phone.respond(phone.expect_request("MESSAGE"), 200)
    seen = core.expect_response(sent, 200)
    assert uri_of(seen["P-Asserted-Identity"]) == TEL
    charging = parameters("vector;" + seen["P-Charging-Vector"])
    assert (charging["icid-value"], charging["orig-ioi"]) == ("abc", "home")
    assert "term-ioi" in charging


def test_privacy_hides_the_callers_identity(phone, core):
    core.send_request("MESSAGE", phone.aor)
    assert uri_of(phone.expect_request("MESSAGE")["P-Asserted-Identity"]) == core.aor
    core.send_request("MESSAGE", phone.aor, {"Privacy": "header; id"})
    assert "P-Asserted-Identity" not in phone.expect_request("MESSAGE")


def test_service_route_is_enforced(lab, phone, core):
    elsewhere = lab.core(port=5080)
    for route in (None, "<sip:127.0.0.30:5080;lr>"):
        phone.send_request("MESSAGE", "sip:gateway@127.0.0.30:5080", {"Route": route})
        assert core.expect_request("MESSAGE").values("Route") == core.service_route
    elsewhere.expect_nothing()


@pytest.mark.parametrize("rest", [["<sip:orig@127.0.0.30;lr"], ["<sip:orig@127.0.0.30;lr>"] * 99],
                         ids=["malformed", "too long"])
def test_an_unusable_service_route_fails_the_refresh_and_leaves_the_former(lab, phone, core, rest):
    unusable = {"Service-Route": [*core.service_route, *rest]}
    refresh = phone.send(phone.register_request())
    core.accept(core.expect_request("REGISTER"), unusable)
    assert "Service-Route" in phone.expect_response(refresh, 502)["Warning"]
    phone.send_request("MESSAGE", core.aor)
    assert core.expect_request("MESSAGE").values("Route") == core.service_route

    caller = lab.phone("bob", security_client=[])
    sos = caller.send(caller.register_request({"Contact": caller.contact.replace(">", ";sos>")}))
    core.accept(core.expect_request("REGISTER"), unusable)
    caller.expect_response(sos, 200)
    caller.send_request("MESSAGE", "urn:service:sos")
    assert "Route" not in core.expect_request("MESSAGE")


def test_an_in_dialog_request_keeps_to_its_dialogs_route(lab, phone, core):
    elsewhere = lab.core(port=5080)
    caller, _ = lab.call(phone, core, suite=None)
    caller.dialog.target = "sip:gateway@127.0.0.30:5080"
    caller.dialog.send("INFO", {"Route": "<sip:127.0.0.30:5080;lr>"})
    seen = core.expect_request("INFO")
    assert seen.uri == uri_of(core.contact) and "Route" not in seen
    elsewhere.expect_nothing()


def test_an_in_dialog_request_must_belong_to_that_phone(lab, phone, core, agw):
    caller, callee = lab.call(phone, core, suite=None)
    rival = lab.phone("bob")
    rival.register(core)
    stolen = Dialog(**{**vars(caller.dialog), "agent": rival})
    rival.expect_response(stolen.send("BYE"), 403)
    phone.expect_response(caller.dialog.send("BYE", {"To": f"<{core.aor}>;tag=other"}), 403)
    core.expect_response(callee.dialog.send("BYE", {"Call-ID": "other"}), 481)
    assert agw.metric("limen_agw_contexts") == 1
    caller.hang_up(callee)


def test_only_the_called_phone_can_answer(lab, phone, core):
    rival = lab.phone("bob")
    rival.register(core)
    sent = core.send_request("MESSAGE", phone.aor)
    seen = phone.expect_request("MESSAGE")
    rival.send(phone.response(seen, 403), rival.flow)
    core.expect_nothing()
    phone.respond(seen, 200, {"Via": [seen.values("Via")[0], "SIP/2.0/UDP 192.0.2.1;branch=x"]})
    core.expect_response(sent, 200)


def test_trusted_headers_pass(lab, agw, core):
    lab.alg({"access.trusted_headers": ["Resource-Priority"]})
    phone = lab.phone()
    phone.register(core)
    phone.send_request("MESSAGE", core.aor, {"Resource-Priority": "ets.0", "Diversion": "<tel:1>"})
    seen = core.expect_request("MESSAGE")
    assert seen["Resource-Priority"] == "ets.0" and "Diversion" not in seen


def test_the_core_port_takes_requests_from_the_cores_networks_alone(lab, agw, core):
    lab.alg({"core.networks": ["127.0.0.30/32"]})
    phone = lab.phone()
    phone.register(core)
    intruder = lab.phone("bob", edge="127.0.0.11", security_client=[])
    sent = intruder.send_request("MESSAGE", phone.aor, {"Route": core.bindings[phone.aor].path})
    assert "core.networks" in intruder.expect_response(sent, 403)["Warning"]
    core.send_request("MESSAGE", phone.aor)
    assert len(phone.expect_request("MESSAGE").values("Via")) == 2
