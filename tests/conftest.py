import subprocess
import sys

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def cli(tmp_path):
    """Runs the real command in a scratch folder."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "unspeck", *map(str, arguments)]
        return subprocess.run(command, **{"capture_output": True, "text": True, "cwd": tmp_path, **options})

    return run
