"""Images under Podman, on this machine's own network."""

import subprocess
import uuid

from dev.processes import Server
from tests.tools import optional_tool

# crun and Podman's default limits need more than a nested container has.
_RUN = "--runtime", "runc", "run", "--rm", "--network", "host"
_LIMITS = "--ulimit", "nofile=8192:8192", "--ulimit", "nproc=4096:4096"


class Container(Server):
    name = "container"

    def __init__(self, port, is_ready):
        super().__init__(port)
        self.id, self.ready, self._podman = (
            f"test-{uuid.uuid4().hex}",
            is_ready,
            optional_tool("podman"),
        )

    def running(self, image, arguments, environment, *flags):
        variables = [f"--env={name}={value}" for name, value in environment.items()]
        self._command = [self._podman, *_RUN, *_LIMITS, "--name", self.id, *variables, *flags]
        self._command += [image, *arguments]
        return self

    def start(self):
        self._launch(self._command)

    def execute(self, *command):
        line = [self._podman, "--runtime", "runc", "exec", self.id, *command]
        return subprocess.run(line, capture_output=True, text=True)

    def terminate(self):
        subprocess.run(
            [self._podman, "--runtime", "runc", "kill", "-s", "TERM", self.id], check=True
        )

    def stop(self):
        removing = [self._podman, "--runtime", "runc", "rm", "--force", "--time", "0", "--ignore"]
        subprocess.run([*removing, self.id], capture_output=True)
        super().stop()
