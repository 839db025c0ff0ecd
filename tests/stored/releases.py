"""Earlier releases, installed from this repository's history."""

import io
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest

from tests import needs
from tests.kafka.broker import CACHE

FIRST = "c327c8e"

LAUNCHER = """
import sys

sys.path[:0] = [f"{sys.path[0]}/service", f"{sys.path[0]}/detectors"]
import edm
from breakoutd.cli import main

assert main.__file__.startswith(sys.path[0]) and edm.__file__.startswith(sys.path[1])
main.main()
"""


def command(commit):
    """What runs that release's `breakoutd`, on this environment's dependencies. Its kernels are cached beside it."""
    folder = unpacked(commit) or pytest.skip(f"commit {commit} is not in this checkout's history")
    return [sys.executable, str(folder / "launch.py")]


def unpacked(commit):
    """The folder of that release's source, or None where the checkout lacks it."""
    folder = CACHE / f"release-{commit}"
    if not folder.exists():
        if not shutil.which("git"):
            return None
        archive = ["git", "-C", needs.ROOT, "archive", commit, "service", "detectors", "pyproject.toml"]
        done = subprocess.run(archive, capture_output=True, timeout=60)
        if done.returncode:
            return None
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch, tarfile.open(fileobj=io.BytesIO(done.stdout)) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)  # Python 3.11 has it from 3.11.4 on.
            files.extractall(f"{scratch}/release")
            Path(scratch, "release/launch.py").write_text(LAUNCHER)
            try:
                Path(scratch, "release").rename(folder)
            except OSError:
                assert folder.exists()  # Another test process was quicker.
    return folder
