"""What the tests of call flows share."""

from contextlib import closing

import pytest

from lab.flows import call as flows
from lab.flows.media import AGREEMENTS, KINDS

every_protection = pytest.mark.parametrize("protection", AGREEMENTS)


def enrolled(lab, core, protection, user="alice"):
    """`core` is None where the registrar is not scripted."""
    phone = lab.phone(user, security_client=AGREEMENTS[protection])
    phone.register(core)
    return phone


def new_call(lab, caller, callee, kinds=KINDS):
    return lab.enter_context(closing(flows.Call(caller, callee, kinds, seed=len(kinds))))


def running_call(lab, caller, callee, kinds=KINDS):
    call = new_call(lab, caller, callee, kinds)
    flows.start(call)
    call.check()
    return call


def change_everything(end):
    for medium in end.media:
        medium.move()
        medium.rekey()


def assert_contexts(agw, count):
    agw.wait_for_metric("limen_agw_contexts", count)


def finish(agw, call):
    """Its media passes, the gateway holds just that, and a BYE frees it."""
    call.check()
    assert_contexts(agw, call.contexts)
    call.hang_up()
    assert_contexts(agw, 0)
    call.close()
