"""A test that lacks a system tool is skipped, but fails in CI, where `.ci/run` has installed them all."""

import os
import shutil

import pytest


def need(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def need_program(name):
    need(path := shutil.which(name), name)
    return path
