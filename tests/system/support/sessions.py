"""What the tests of whole calls share."""

import re

from lab.sip.call import REQUESTED
from lab.sip.legs import UdpLeg
from lab.sip.session import Session
from lab.wait import PATIENCE, wait_until

DIRECTIONS = ("originating", "terminating")
ALWAYS_DTLS = {"media.e2ae": "always", "media.default_protection": "dtls-srtp"}
DTLS_OR_ICE = r"TLS|SAVP|a=(?:setup|fingerprint|tls-id|3ge2ae|ice-|candidate|end-of-candidates)"


def registered(lab, core, *mechanisms, **options):
    """A phone that has agreed to TLS, and to these mechanisms for media."""
    offered = ["tls", *(f"{name};mediasec" for name in mechanisms)]
    phone = lab.phone(security_client=offered, **options)
    phone.register(core)
    assert set(mechanisms) <= {entry.split(";")[0] for entry in phone.security_verify}
    return phone


def requesting(leg):
    leg.offer_lines.append(REQUESTED)
    return leg


def udp_leg(lab, agent, kind="audio", profile="RTP/AVP"):
    return UdpLeg(lab.media(agent.address[0], network=agent.network), kind, profile)


def negotiate(direction, near, far):
    """`near` is the phone's end."""
    offerer, answerer = (near, far) if direction == "originating" else (far, near)
    offerer.negotiate(answerer)


def call(direction, phone, phone_legs, core, core_legs, lines=()):
    near, far = Session(phone, *phone_legs, lines=lines), Session(core, *core_legs)
    negotiate(direction, near, far)
    return near, far


def assert_core_never_saw(core, pattern):
    assert not [found for sent, message in core.history if not sent
                for found in re.findall(pattern, message.body)]


def assert_ended(call_id, agents, cause, timeout=PATIENCE):
    """The edge's own BYE reaches each of them."""
    for agent in agents:
        bye = agent.expect_request("BYE", timeout)
        assert bye["Call-ID"] == call_id and cause in bye["Reason"]
        agent.respond(bye, 200)


def assert_ended_on_both_sides(near, far, cause):
    for session in (near, far):
        reason = session.expect_bye()["Reason"]
        assert re.match(rf'SIP;cause=\d+;text=".*({cause})', reason, re.IGNORECASE), reason


def wait_for_contexts(iq, count):
    wait_until(lambda: iq.contexts() == count, f"the gateway to hold {count} contexts")
