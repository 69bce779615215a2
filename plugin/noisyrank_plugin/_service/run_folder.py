"""What the supervisor and its workers share: a private folder, named in their environment."""

import os
from dataclasses import dataclass
from pathlib import Path

_FOLDER, _CONFIG = "PROMETHEUS_MULTIPROC_DIR", "NOISYRANK_CONFIG"


@dataclass(frozen=True)
class RunFolder:
    path: Path
    config: Path

    @classmethod
    def from_environment(cls) -> "RunFolder":
        return cls(Path(os.environ[_FOLDER]), Path(os.environ[_CONFIG]))

    def export_to_environment(self) -> None:
        os.environ.update({_FOLDER: str(self.path), _CONFIG: str(self.config)})

    @property
    def draining(self) -> Path:
        """Exists once the service has been told to stop."""
        return self.path / "draining"

    def last_good(self) -> bytes:
        """The configuration in force, for a worker that starts while the file is broken."""
        return (self.path / "config").read_bytes()

    def remember(self, content: bytes) -> None:
        draft = self.path / f"config.{os.getpid()}"
        draft.write_bytes(content)
        draft.replace(self.path / "config")
