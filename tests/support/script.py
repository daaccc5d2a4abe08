"""Code in a Python process of its own, since a process has only one connection to Ray."""

import os
import subprocess
import sys
import textwrap
import uuid

import psutil


class Script:
    """Runs code with none of Ray's settings in the environment, and finds what it started."""

    def __init__(self, home):
        self.mark = uuid.uuid4().hex
        self.home = home
        self.env = {
            name: value for name, value in os.environ.items() if not name.startswith("RAY_")
        }
        self.env |= {"HOME": str(home), "SKYDOT_TEST_MARK": self.mark}

    def start(self, code, prefix=()):
        command = [*prefix, sys.executable, "-c", textwrap.dedent(code)]
        return subprocess.Popen(
            command,
            env=self.env,
            cwd=self.home,
            text=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,
        )

    def run(self, code, prefix=()):
        with self.start(code, prefix) as process:
            output = process.communicate()[0]
        assert process.returncode == 0
        return output

    def processes(self):
        return [
            each
            for each in psutil.process_iter(["environ"])
            if (each.info["environ"] or {}).get("SKYDOT_TEST_MARK") == self.mark
        ]
