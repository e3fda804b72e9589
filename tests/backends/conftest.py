"""What makes the tests of jobs quick. They are of how programs travel, and many send the same ones."""

import os
import pickle
import time
from dataclasses import replace
from functools import cache

import pytest

from qlbm_compiler.base.progress import silent
from qlbm_compiler.driver import submission
from qlbm_compiler.driver.pipeline import compile_with
from qlbm_compiler.verify.before_submission import check_before_submission

_compiled = {}


def _compile_once(case, options):
    options = replace(options, progress=silent)
    key = pickle.dumps((case, options))
    if key not in _compiled:
        _compiled[key] = compile_with(case, options)
    return _compiled[key]


@cache
def _checked(compiled, **keywords):
    return check_before_submission(compiled, silent, **keywords)


def _check_once(compiled, progress, **keywords):
    notes, doubts = _checked(compiled, **keywords)
    return list(notes), list(doubts)


@pytest.fixture
def quick_jobs(monkeypatch):
    """Nothing waits between retries or for the disk, and a request is compiled and checked once for all tests."""
    sleep = time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: sleep(min(seconds, 0.001)))
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(submission, "compile_with", _compile_once)
    monkeypatch.setattr(submission, "check_before_submission", _check_once)


@pytest.fixture
def change_compiler(quick_jobs, monkeypatch):
    """As `monkeypatch.setattr`, for a part of the compiler. From then on the test shares no compilations."""

    def change(*arguments):
        monkeypatch.setattr(submission, "compile_with", compile_with)
        monkeypatch.setattr(*arguments)

    return change


@pytest.fixture
def unchecked_jobs(quick_jobs, monkeypatch):
    """For tests that send many different programs. Others cover the check before submission."""
    monkeypatch.setattr(submission, "check_before_submission", lambda *arguments, **keywords: ([], []))
