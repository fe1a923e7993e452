import gc
import json
import os
import tempfile
from dataclasses import replace

import jax
import pytest
from hypothesis import settings

from sfsim.cli import main
from sfsim.deals.cash.model import CashModel
from sfsim.engine.runner import Runner

_FEW_PATHS = 10_000

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """Workers and subprocesses share one compilation cache, which lasts for this run only."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["SFSIM_CACHE_DIR"] = folder.name
    elif hasattr(os, "sched_setaffinity"):  # workers whose threads share cores slow each other
        cores, worker = sorted(os.sched_getaffinity(0)), config.workerinput
        share = cores[int(worker["workerid"][2:]) % len(cores) :: worker["workercount"]]
        os.sched_setaffinity(0, share)
    gc.set_threshold(200_000)
    jax.config.update("jax_traceback_in_locations_limit", 0)  # a fifth of the time to lower


@pytest.fixture(autouse=True)
def unoptimized_if_brief(request, monkeypatch):
    """Most of a waterfall's test is compiling, so one with little work is not optimized.

    Searches, checks, long runs, subprocesses and tests marked `tuned` get what users get.
    """
    planned = Runner.plan

    def plan(runner, asked, sharing):
        found = planned(runner, asked, sharing)
        most = _FEW_PATHS * (4 if isinstance(asked.model, CashModel) else 1)
        brief = asked.together and runner.settings.paths * len(asked.cells) <= most
        return replace(found, unoptimized=found.exact or brief)

    if not request.node.get_closest_marker("tuned"):
        monkeypatch.setattr(Runner, "plan", plan)


class Finished:
    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Finished(stop.value.code, *capsys.readouterr())

    return call
