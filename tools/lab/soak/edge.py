"""The two programs of a soak, which it may kill and start again, and what they hold."""

import os
import re
from contextlib import suppress
from pathlib import Path

from lab.address import WSS_PORT
from lab.ipsec import xfrm
from lab.lab import Lab
from lab.programs import Config, Program
from lab.restart import restart_agw, restart_alg, wait_for_audit

_IPSEC: Config = {"access.tls": None, "sec_agree.mechanisms": ["ipsec-3gpp"],
                  "sec_agree.ipsec.orphan_timeout": "1m"}  # So that calls meet renewals.
_TLS: Config = {"access.websocket.port": WSS_PORT}
_MEDIA_PORTS = range(20000, 40000)


class Edge:
    def __init__(self, lab: Lab, driver: str, ipsec: bool) -> None:
        self._lab, self._ipsec = lab, ipsec
        self.agw = lab.agw({"io.driver": driver})
        # A scripted call is silent between its checks.
        self.alg = lab.alg(_IPSEC if ipsec else _TLS,
                           {"sec_agree.grace": "1s", "media.inactivity": "1h"})
        wait_for_audit(self.alg)

    def crash(self, names: list[str]) -> None:
        """Kills "agw", "alg" or both, and returns once they serve again."""
        for program in self.programs.values():
            assert program.running, f"{program.name} ended by itself:\n{program.log[-2000:]}"
        if "alg" not in names:
            self.agw = restart_agw(self._lab, self.agw, self.alg)
            return
        if "agw" in names:
            self.agw.kill()
            self.alg.kill()
            self.agw = self._lab.successor(self.agw)
        self.alg = restart_alg(self._lab, self.alg)

    @property
    def programs(self) -> dict[str, Program]:
        return {"agw": self.agw, "alg": self.alg}

    def holdings(self) -> dict[str, int]:
        """Everything that calls and registrations use. The kernel tells of its own share."""
        of_agw = _descriptors(self.agw)
        held = {
            "agw descriptors": len(of_agw),
            "alg descriptors": len(_descriptors(self.alg)),
            "contexts": self.agw.metric("limen_agw_contexts"),
            "terminations": self.agw.metric("limen_agw_terminations"),
            "connections": (self.alg.metric("limen_alg_connections")
                            + self.agw.metric("limen_agw_stream_connections")),
            "calls": self.alg.metric("limen_alg_calls"),
            "registrations": self.alg.metric("limen_alg_registrations"),
            "state slots": self.agw.metric("limen_agw_state_slots"),
            "state records": self.alg.metric("limen_state_records"),
            "saved contexts": _saved_contexts(self.agw),
            "media ports": sum(port in _MEDIA_PORTS for port in of_agw),
        }
        if self._ipsec:
            held["SAs"] = len(xfrm.states(self.alg.network))
            held["policies"] = len(xfrm.policies(self.alg.network))
        return {name: int(value) for name, value in held.items()}

    def least_holdings(self) -> dict[str, int]:
        """Of several looks, since a descriptor may be open for a moment, as to read a file."""
        looks = [self.holdings() for _ in range(5)]
        return {name: min(look[name] for look in looks) for name in looks[0]}


def _saved_contexts(agw: Program) -> int:
    """Its metric would also count its own certificates, which stay once a call has used them."""
    store = agw.config_path.parent / agw.config["state_dir"] / "contexts.state"
    return len(re.findall(rb"(?s)RCRD.{28}(?:context|lost)/", store.read_bytes()))


def _descriptors(program: Program) -> list[int]:
    """For each one, its port if it is a TCP or UDP socket, or else 0.

    The connections that read the metrics come and go, so the admin port's are left out.
    """
    process = Path(f"/proc/{program.pid}")
    rows = [re.split(r"[\s:]+", row.strip()) for table in ("udp", "tcp", "udp6", "tcp6")
            for row in (process / "net" / table).read_text().splitlines()[1:]]
    ports = {f"socket:[{row[13]}]": int(row[2], 16) for row in rows}
    found = []
    for descriptor in (process / "fd").iterdir():
        with suppress(FileNotFoundError):
            found.append(ports.get(os.readlink(descriptor), 0))
    return [port for port in found if port != program.admin[1]]
