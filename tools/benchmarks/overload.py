"""The share of its best call rate that ims-alg keeps when it is offered three times as much."""

import statistics
from contextlib import ExitStack, closing

from benchmarks.call_generator import CallGenerator, Run
from benchmarks.cpu_quota import cpu_quota
from benchmarks.turns import Figures
from lab.address import CORE
from lab.lab import Lab

TARGETS = ["ims-alg", "ims-agw"]

CPU_SHARE = 0.1  # So that a generator on the same machine can offer three times what it takes.
PHONES = 100
TARGET = 0.8
# A slowed ALG admits calls in batches about a second apart, and a round must span many of them.
ROUND_SECONDS = 12
# A call's transactions end 32 s after it. Until the first do, the ALG is spared that work.
WARM_UP_ROUNDS = 3


def failures(run: Run) -> int:
    """Emergency calls that were not completed, and others that were not refused with 503 either."""
    return (sum(not call.ended_at for call in run.emergency)
            + sum(not call.ended_at and call.status != 503 for call in run.ordinary))


def report(load: str, run: Run) -> float:
    """Prints a row, and returns the calls completed in a second."""
    calls = run.ordinary + run.emergency
    delays = [call.answered_at - call.placed_at for call in calls if call.status == 200]
    refused = sum(call.status == 503 for call in run.ordinary)
    lost = sum(not call.ended_at and call.status != 503 for call in calls)
    served = sum(bool(call.ended_at) for call in run.emergency)
    print(f"  {load:>6} {len(calls) / run.seconds:8.0f} {run.completed / run.seconds:10.0f}"
          f" {refused / run.seconds:6.0f} {lost:5} {served:6}/{len(run.emergency):<3}"
          f" {1e3 * statistics.quantiles(delays, n=20)[-1]:14.0f}", flush=True)
    return run.completed / run.seconds


def kept_at_three_times(generator: CallGenerator,
                        seconds: float) -> tuple[list[float], list[float]]:
    """Shares of the best lasting rate, and of the best rate with the warm-up counted.

    A round in which a call fails has kept nothing.
    """
    print("    load  offered  completed    503  lost  emergency  95% set up, ms")
    rate = 50.0
    while (capacity := report("ramp", generator.run(rate, 2))) > 0.8 * rate:
        rate *= 2
    warm_up = [report("warm", generator.run(1.2 * capacity, seconds * 0.8))
               for _ in range(WARM_UP_ROUNDS)]
    # In turns, so that a machine whose speed drifts affects both alike.
    best, overloaded = 0.0, []
    for _ in range(3):
        best = max(best, report("1.2", generator.run(1.2 * (best or max(warm_up)), seconds)))
        threefold = generator.run(3 * best, seconds)
        completed = report("3", threefold)
        best = max(best, completed)  # After too low a guess, the round before did not fill the ALG.
        overloaded.append(0 if failures(threefold) else completed)
    return ([each / best for each in overloaded],
            [each / max(best, *warm_up) for each in overloaded])


def measure(lab: Lab, protocol: str, seconds: float) -> tuple[list[float], list[float]]:
    with ExitStack() as stack:
        alg = lab.alg({"sec_agree.required": False, "core.reg_event": False,
                       "core.next_hop": f"sip:{CORE}:5060;transport=udp"})
        stack.callback(alg.stop)
        with closing(lab.core()) as registrar:
            phones = [lab.phone(lab.unique("phone"), protocol=protocol, security_client=[])
                      for _ in range(PHONES)]
            for phone in phones:
                stack.callback(phone.close)
                phone.register(registrar, expires=3600)
        core = stack.enter_context(registrar.network.bind(CORE, 5060))
        generator = stack.enter_context(closing(CallGenerator(phones, core)))
        stack.enter_context(cpu_quota(alg.pid, CPU_SHARE))
        kept = kept_at_three_times(generator, seconds)
    return kept


def run(lab: Lab, quick: bool) -> Figures:
    lab.agw()
    figures: Figures = {}
    for protocol in ("udp", "tls"):
        print(f"Calls a second from {PHONES} phones on {protocol.upper()}, with the ALG held to"
              f" {CPU_SHARE:.0%} of a CPU")
        rounds, of_fresh = measure(lab, protocol, 2 if quick else ROUND_SECONDS)
        figures |= {f"overload_kept_{protocol}": rounds, f"overload_of_fresh_{protocol}": of_fresh}
        kept = statistics.median(rounds)
        print(f"  It keeps {kept:.0%} of its best lasting rate; the target of {TARGET:.0%} is"
              f" {'met' if kept >= TARGET else 'MISSED'}")
    return figures
