import gc
import os
import signal
from xmlrpc.client import ServerProxy

import pytest
from hypothesis import HealthCheck, settings

from tests.support.shared_broker import SharedBroker
from tests.support.workers import App

settings.register_profile(
    "floc", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("floc")

SHARED_BROKER = pytest.StashKey[SharedBroker]()


def pytest_configure(config):
    config.stash[SHARED_BROKER] = broker = SharedBroker()
    config.add_cleanup(broker.close)
    # A developer's own settings must not reach the commands under test.
    for name in list(os.environ):
        if name.startswith("FLOC_") and not name.startswith("FLOC_TEST_"):
            del os.environ[name]
    # A shell starts a background job with SIGINT ignored, and the commands would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # As in floc_stream/__main__.py, for these processes and the scripts that they start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(10_000)


def pytest_collection_finish():
    gc.freeze()  # Else each full collection walks every library and every test.


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["shared_broker"] = node.config.stash[SHARED_BROKER].serve()


@pytest.fixture(scope="session")
def brokers(pytestconfig):
    """The address of a real Kafka that all tests share: give topics and groups unique names."""
    if hasattr(pytestconfig, "workerinput"):
        with ServerProxy(pytestconfig.workerinput["shared_broker"]) as main_process:
            return main_process.address()
    return pytestconfig.stash[SHARED_BROKER].address()


@pytest.fixture
def new_app(brokers, tmp_path):
    """Makes Apps, and ends their workers after the test."""
    apps = []

    def make(brokers=brokers, **options):
        apps.append(App(brokers, tmp_path, **options))
        return apps[-1]

    yield make
    for made in apps:
        made.close()


@pytest.fixture
def app(new_app):
    return new_app()
