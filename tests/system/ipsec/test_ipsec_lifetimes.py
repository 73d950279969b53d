"""When sets of SAs end (TS 33.203 7.4), on an edge whose timers are short."""

import time

import pytest

from lab.ipsec import xfrm
from lab.ipsec.rig import assert_in_service, challenge, pass_message
from lab.ipsec.spellings import SAMSUNG
from lab.wait import wait_until

CHALLENGE_TIMEOUT, GRACE = 10, 3
SETTINGS = {
    "sec_agree": {"challenge_timeout": f"{CHALLENGE_TIMEOUT}s", "grace": f"{GRACE}s",
                  "ipsec": {"algorithms": ["hmac-md5-96/null", "hmac-sha-1-96/aes-cbc"],
                            "spis": "70000-70999"}},
    "sip.t1": "70ms",
}


def wait_for_sets(edge, phone, *sets):
    """Waits until the edge has exactly these for the phone, and returns the time."""
    spis = sorted(sa.spi for each in sets for sa in each.sas)
    host = phone.address[0]

    def settled():
        phone.poller.poll(lambda: False, 0.4)  # Each look starts a process, and the guest is slow.
        return edge.spis(host) == spis

    wait_until(settled, f"only the SPIs {spis} to be left")
    assert len(edge.entries(host)) == 8 * len(sets)  # Four SAs and four policies.
    return time.monotonic()


@pytest.mark.parametrize("step", [1, -1], ids=["first", "last"])
def test_the_configured_order_and_spis_decide(rig, core, step):
    pairs = [("hmac-md5-96", "null"), ("hmac-sha-1-96", "aes-cbc")]
    phone = rig.phone(spelling=SAMSUNG.offering(*pairs[::step]))
    phone.register(core)

    sas = phone.sets[0]
    assert sas.pair == ("hmac-md5-96", "null")
    assert {sas.edge.spi_c, sas.edge.spi_s} <= set(range(70000, 71000))


def test_a_temporary_set_expires(rig, edge, core):
    phone = rig.phone()
    start = time.monotonic()
    phone.learn(challenge(phone, core))

    assert wait_for_sets(edge, phone) - start >= CHALLENGE_TIMEOUT


def test_an_established_set_lasts_for_the_granted_time_and_the_grace(rig, edge, core):
    granted = 4
    phone = rig.phone()
    phone.learn(challenge(phone, core))
    answer = phone.send(phone.register_request(expires=600))
    register = core.expect_request("REGISTER")
    start = time.monotonic()
    core.accept(register, expires=granted)
    phone.expect_response(answer, 200)

    assert wait_for_sets(edge, phone) - start >= granted + GRACE


@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_reauthentication_moves_to_new_client_ports_and_ends_the_old_set(rig, edge, core, protocol):
    phone = rig.phone(protocol=protocol)
    phone.register(core)
    challenged = challenge(phone, core)
    phone.learn(challenged)
    old, new = phone.sets
    assert challenged.flow.remote in (old.edge_client, old.edge_server)
    assert new.edge_server == old.edge_server and new.edge_client != old.edge_client

    assert phone.register(core).flow.remote in (new.edge_client, new.edge_server)
    assert pass_message(core, phone).flow.remote == old.edge_client  # Until it uses the new.
    assert_in_service(phone, core)

    wait_for_sets(edge, phone, new)
    of_old = [flow for flow in phone.transport.flows
              if flow.protocol == "tcp" and (flow.local == old.client
                                             or flow.remote == old.edge_client)]
    assert len(of_old) == (2 if protocol == "tcp" else 0)
    phone.wait_until(lambda: all(flow.closed for flow in of_old), "the old connections to end")


def test_a_failed_reauthentication_leaves_the_old_set_in_service(edge, core, phone):
    flow, verify = phone.flow, phone.security_verify
    phone.learn(challenge(phone, core))
    answer = phone.send(phone.register_request())
    core.respond(core.expect_request("REGISTER"), 403)
    phone.expect_response(answer, 403)

    phone.sets.pop().close()
    phone.flow, phone.security_verify = flow, verify
    assert_in_service(phone, core)
    wait_for_sets(edge, phone, phone.sets[0])


def test_a_step_of_the_clock_brings_back_the_policies_that_it_may_end(rig, edge, core, step_clock):
    former = rig.phone()
    former.register(core)
    former.power_off()
    phone = rig.phone(host=former.address[0])  # Its SAs need a mark.
    phone.register(core)
    time.sleep(1.2)  # Until the kernel has first looked at its SAs.
    host = phone.address[0]
    xfrm.run_xfrm(edge.network, [f"policy deleteall src {host} dir in"])
    assert len(xfrm.policies(edge.network, host)) == 4

    step_clock(days=365)

    wait_until(lambda: len(xfrm.policies(edge.network, host)) == 8, "the policies to be back")
    assert_in_service(phone, core)
    assert edge.alg.metric("limen_alg_ipsec_sets_lost_total") == 0


def test_deregistration_is_answered_under_protection_and_leaves_nothing(lab, rig, edge, core):
    phone = rig.phone(port=41000, security_client=["sdes-srtp;mediasec"])
    named = f"{phone.address[0]}:5060"  # Not the port that it sends from.
    first = phone.send(phone.register_request({
        "Via": f"SIP/2.0/UDP {named};branch=z9hG4bKfirst;rport",
        "Contact": f"<sip:{phone.user}@{named}>"}))
    core.serve_register()
    phone.learn(phone.expect_response(first, 401))
    phone.register(core)
    caller, callee = lab.call(phone, core)
    caller.hang_up(callee)

    leaving = phone.send(phone.register_request(expires=0))
    register = core.expect_request("REGISTER")
    notify = core.subscription(phone.aor).send("NOTIFY", {
        "Event": "reg", "Subscription-State": "terminated",
        "Content-Type": "application/reginfo+xml"}, f"""<?xml version="1.0"?>
        <reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="1" state="full">
          <registration aor="{phone.aor}" id="r" state="terminated">
            <contact id="c" state="terminated" event="unregistered">
              <uri>{core.bindings[phone.aor].contact}</uri>
            </contact>
          </registration>
        </reginfo>""")
    core.expect_response(notify, 200)
    core.accept(register)
    assert phone.expect_response(leaving, 200).flow.remote == phone.sets[0].edge_client
    phone.retransmissions.clear()
    phone.send(leaving)
    phone.wait_until(lambda: phone.retransmissions, "the 200 again")

    wait_for_sets(edge, phone)
