import pytest

from tests.deploy.machine import HubBroker, Machine


@pytest.fixture(autouse=True)
def _no_inherited_password(monkeypatch):
    monkeypatch.delenv("BANDWATCH_PASSWORD", raising=False)


@pytest.fixture(scope="session")
def hub(tmp_path_factory):
    """An installed hub with three logins. Tests must leave it as it is."""
    hub = Machine(tmp_path_factory.mktemp("hub"))
    hub.run("install.sh", "hub")
    for name in ("north", "south", "viewer"):
        hub.login(name)
    return hub


@pytest.fixture(scope="session")
def north(hub, tmp_path_factory):
    """An installed node. Tests must leave it as it is."""
    node = Machine(tmp_path_factory.mktemp("north"))
    node.run("install.sh", "node", hub.folder / "north.login")
    return node


@pytest.fixture
def broker(hub, tmp_path):
    with HubBroker(hub, tmp_path) as broker:
        yield broker
