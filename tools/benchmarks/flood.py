"""forgeries at one media port: what each costs a core, and what the other calls on it lose"""

from functools import partial

from benchmarks.gateways import GENERATOR, Rig
from benchmarks.in_memory import PROGRAM, compare
from benchmarks.turns import Figures, Side, pin, take_turns
from lab.lab import Lab
from lab.programs import Config

TARGETS = [PROGRAM, GENERATOR, "ims-agw"]
CALLS = 100
RATE = 100 * CALLS
BATCH = 64
UNLIMITED = 10**9
SLOW = {"srtp.engine": "libsrtp2"}  # Or one CPU could not flood fast enough to outrun the core.
SIDES: dict[str, tuple[str, Config]] = {
    **{driver: (driver, {}) for driver in ("af_xdp", "af_packet", "socket")},
    "unlimited": ("af_xdp", {"io.port_packet_rate": UNLIMITED})}


def start(lab: Lab, name: str) -> Side:
    gateway, generator = Rig(lab, name, CALLS).limen(*SIDES[name], SLOW, filtered=False)
    generator.wait_ready()
    pin(generator.pid, 0)
    pin(gateway.pid, -1)
    return generator


def turn(side: Side) -> list[float]:
    """The calls are under way when the flood begins."""
    side.turn(RATE // 4, RATE)
    return side.turn(2 * RATE, RATE, BATCH)


def run(lab: Lab, quick: bool) -> Figures:
    times = compare(lab, {name: {"calls": CALLS, "flood": name} for name in ("shed", "unlimited")},
                    5, 200_000)
    figures = {f"forgery_{name}_ns": each for name, each in times.items()}
    rounds = take_turns({name: partial(turn, start(lab, name)) for name in SIDES}, 5)
    for name, results in rounds.items():
        figures[f"flood_{name}_lost_percent"] = [lost for lost, _ in results]
        figures[f"flood_{name}_per_second"] = [forged for _, forged in results]
    return figures
