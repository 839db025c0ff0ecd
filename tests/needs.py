"""What a test needs from outside the repository."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
IN_CI = os.environ.get("CI") == "true"


def shared(path):
    """The file at `path` in the data folder beside the checkout. Skips the test where it is absent."""
    file = ROOT.parent / "shared" / path
    if not file.exists():
        pytest.skip(f"../shared/{path} is absent")
    return file


def missing(reason):
    """Skip for want of a system program. CI installs them all, so there it is a failure."""
    (pytest.fail if IN_CI else pytest.skip)(reason)


def program(name):
    """The path of a system program."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or missing(f"{name} is not installed")
