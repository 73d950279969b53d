"""Runs the tests of this folder in one guest kernel, and reports each one outside.

A second pytest runs in the guest and writes each report to a shared file. The first replays them.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from lab.guest import Guest
from lab.paths import BUILD
from lab.qemu import EmulatedGuest

FOLDER = Path(__file__).parent
REPORTS_VARIABLE = "LIMEN_GUEST_REPORTS"
# Where sanitized programs report. They cannot start in user-mode Linux.
SANITIZER_VARIABLE = "LIMEN_SANITIZER_REPORTS"
PATIENCE = 660  # Seconds for one test's reports, the guest's boot included.


class Inside:
    def __init__(self, config):
        self._config = config

    def pytest_runtest_logreport(self, report):
        data = self._config.hook.pytest_report_to_serializable(config=self._config, report=report)
        with open(os.environ[REPORTS_VARIABLE], "a") as reports:
            reports.write(json.dumps(data) + "\n")


class Outside:
    def __init__(self):
        self._guest = None
        self._directory = None
        self._reports = []
        self._failed = False

    def pytest_collection_modifyitems(self, items):
        for item in filter(self._is_ours, items):
            item.add_marker(pytest.mark.timeout(0))  # The guest's own pytest keeps the time.

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(self, item):
        if not self._is_ours(item):
            return None
        item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
        for report in self._reports_of(item):
            self._failed |= report.failed
            item.ihook.pytest_runtest_logreport(report=report)
        item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
        return True

    def pytest_sessionfinish(self):
        if self._guest:
            self._guest.close()
            if not self._failed:
                shutil.rmtree(self._directory)

    @staticmethod
    def _is_ours(item):
        return item.path.parent == FOLDER

    def _boot(self, session):
        self._directory = Path(tempfile.mkdtemp(prefix="limen-guest-"))
        reports = self._directory / "reports.jsonl"
        reports.touch()
        command = [sys.executable, "-B", "-m", "pytest", "--quiet", "--tb=short",
                   f"--basetemp={self._directory / 'tests'}",
                   *(item.nodeid for item in filter(self._is_ours, session.items))]
        environment = {REPORTS_VARIABLE: str(reports), "LIMEN_BUILD": str(BUILD)}
        if SANITIZER_VARIABLE in os.environ:
            environment |= {name: value for name, value in os.environ.items()
                            if name.endswith("SAN_OPTIONS")}
            self._guest = EmulatedGuest(command, self._directory, environment,
                                        [Path(os.environ[SANITIZER_VARIABLE])])
        else:
            self._guest = Guest(command, self._directory, environment)

    def _reports_of(self, item):
        def finished():
            lines = (self._directory / "reports.jsonl").read_text().split("\n")[:-1]
            self._reports += map(json.loads, lines[len(self._reports):])
            found = [data for data in self._reports if data["nodeid"] == item.nodeid]
            return found if found and found[-1]["when"] == "teardown" else None

        try:
            if not self._guest:
                self._boot(item.session)
            found = self._guest.wait_until(finished, item.name, PATIENCE)
        except AssertionError as error:
            self._guest.stop()
            return [pytest.TestReport(item.nodeid, item.location, {}, "failed", str(error), "call")]
        return [item.config.hook.pytest_report_from_serializable(
            config=item.config, data={**data, "location": item.location}) for data in found]


def register(config):
    config.pluginmanager.register(Inside(config) if REPORTS_VARIABLE in os.environ else Outside())
