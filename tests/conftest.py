import os

# Before NumPy loads: spinning BLAS threads starve the other test worker.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import fcntl
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# A suite that runs in the background ignores Ctrl-C, and so would the commands that it starts.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--hardware", action="store_true", help="test an attached RTL-SDR dongle")
    parser.addoption("--all", action="store_true", help="also run the tests marked slow")
    parser.addoption(
        "--long", action="store_true", help="run the simulations behind the docs in full"
    )


def pytest_collection_modifyitems(config, items):
    marks = () if config.getoption("--long") else ("long",)
    marks += ("slow",) if marks and not config.getoption("--all") else ()
    left_out = {item for item in items if any(map(item.get_closest_marker, marks))}
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]
    # At the start, the other workers have no long test to finish and no server running.
    items.sort(key=lambda item: not item.get_closest_marker("alone"))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_protocol(item):
    """A test marked `alone` waits for the other workers' tests, and holds back their next ones."""
    if not hasattr(item.config, "workerinput"):
        return (yield)
    folder = Path(item.config.option.basetemp).parent
    with (folder / "queue.lock").open("w") as queue, (folder / "machine.lock").open("w") as machine:
        # Without a queue, shared locks could overlap for ever.
        fcntl.flock(queue, fcntl.LOCK_EX)
        fcntl.flock(machine, fcntl.LOCK_EX if item.get_closest_marker("alone") else fcntl.LOCK_SH)
        fcntl.flock(queue, fcntl.LOCK_UN)
        try:
            return (yield)
        finally:
            # A process that the test has forked would otherwise keep the lock.
            fcntl.flock(machine, fcntl.LOCK_UN)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["BANDWATCH_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _private_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"nothing may skip in CI: {report.longrepr}"
    return report
