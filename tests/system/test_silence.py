"""Which silence ends a call that is not an ordinary one with audio alone."""

import time

from support.flows import assert_contexts, enrolled, every_protection, finish, running_call
from support.sessions import assert_ended


def test_a_fax_that_has_stopped_ends_and_one_that_goes_on_does_not(lab, agw, core):
    lab.alg({"media.inactivity": "1s"})
    phones = [enrolled(lab, core, protection, protection) for protection in ("plain", "dtls")]
    # These come first, so they would also end first.
    going = [running_call(lab, phone, core, ["fax"]) for phone in phones]
    stopped = [running_call(lab, phone, core, ["fax"]) for phone in phones]

    def has_ended():
        for call in going:
            call.check()
        return len(core.inbox) >= len(stopped)

    core.wait_until(has_ended, "the edge's BYEs", timeout=30)
    core.inbox.sort(key=lambda bye: bye["Call-ID"] != stopped[0].caller.dialog.call_id)
    for call, phone in zip(stopped, phones):
        assert_ended(call.caller.dialog.call_id, (phone, core), "inactivity")
    assert_contexts(agw, len(going))
    going[0].hang_up()
    finish(agw, going[1])


@every_protection
def test_silent_audio_ends_a_call_only_once_its_video_has_stopped(lab, agw, core, protection):
    alg = lab.alg({"media.inactivity": "3s"})
    phone = enrolled(lab, core, protection)
    call = running_call(lab, phone, core, ["audio", "video"])
    near, far = call.streams[1]

    def audio_is_reported_again():
        near.assert_reaches(far)
        return alg.log.count("media inactivity") >= 2

    alg.wait_until(audio_is_reported_again, "two reports")
    assert not core.inbox
    assert_ended(call.caller.dialog.call_id, (phone, core), "inactivity")
    assert_contexts(agw, 0)


def test_a_silent_emergency_call_ends_only_after_sixty_times_as_long(lab, agw, core):
    lab.alg({"media.inactivity": "1s"})
    stranger = lab.phone("anonymous", security_client=[])
    caller, psap = lab.party(stranger, None), lab.party(core)
    before = time.monotonic()
    caller.call(psap, "urn:service:sos")
    assert_ended(caller.invite["Call-ID"], (stranger, core), "inactivity", timeout=90)
    assert time.monotonic() - before >= 60
    assert_contexts(agw, 0)
