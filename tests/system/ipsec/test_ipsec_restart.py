"""IPsec registrations across kill -9 and a restart of ims-alg."""

import pytest

from lab.ipsec import xfrm
from lab.ipsec.keys import AkaCore
from lab.ipsec.rig import Edge, assert_in_service, challenge
from lab.media import assert_two_way


@pytest.fixture
def edge(lab):
    made = Edge(lab)
    lab.agw()
    made.start(lab).wait_ready()
    return made


def test_registrations_keep_their_sas_and_the_rest_are_removed(lab, edge, rig):
    core = lab.core(kind=AkaCore)
    calling = rig.phone(security_client=["sdes-srtp;mediasec"])
    public = rig.new_host()
    connected, behind_nat = rig.phone(protocol="tcp", ipv6=True), rig.phone_behind(public)
    robbed = rig.phone()
    for phone in (calling, connected, behind_nat, robbed):
        phone.register(core)
    for phone in (calling, connected, behind_nat):
        assert_in_service(phone, core)  # A sequence number that started again would be a replay.
    near, far = lab.call(calling, core)
    kept = edge.spis(calling.address[0])
    challenge(calling, core)  # No registration will claim the SAs that this makes.
    edge.alg.wait_for_metric("limen_alg_ipsec_sets", 5)

    edge.alg.kill()
    xfrm.run_xfrm(edge.network, [f"state deleteall src {robbed.address[0]}"])
    assert_two_way(near.media, far.media)
    edge.start(lab).wait_ready()

    edge.alg.wait_for_metric("limen_alg_ipsec_sets_renewed_total", 3)
    assert edge.spis(calling.address[0]) == kept
    assert edge.entries(robbed.address[0]) == []
    assert edge.alg.metric("limen_alg_registrations", mechanism="ipsec-3gpp") == 3
    connected.wait_until(lambda: connected.flow.closed, "its connection to be reset")
    connected.flow = connected.transport.connect("tcp", connected.sets[-1].client,
                                                 connected.sets[-1].edge_server)
    for phone in (calling, connected, behind_nat):
        assert_in_service(phone, core)
    rig.remap(behind_nat, public)
    assert_in_service(behind_nat, core)
    far.hang_up(near)

    calling.learn(challenge(calling, core))
    calling.register(core)
    assert_in_service(calling, core)
    assert len(calling.sets) == 2
    assert edge.alg.metric("limen_alg_ipsec_kernel_errors_total") == 0
    assert edge.alg.stop() == 0
    assert edge.entries() == []
