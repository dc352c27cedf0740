"""Installing from the folder that `bandwatch deploy` writes."""

import os
import shutil

import pytest

from bandwatch.errors import InputError
from bandwatch_tools.deploy import write_deploy_folder
from tests.deploy.machine import DEPLOY, Machine


@pytest.fixture
def kit(tmp_path):
    write_deploy_folder(tmp_path / "my kit")
    return tmp_path / "my kit"


def test_it_holds_every_file_and_is_never_written_over(kit):
    for path in DEPLOY.rglob("*"):
        copy = kit / path.relative_to(DEPLOY)
        assert path.is_dir() or copy.read_bytes() == path.read_bytes()
        assert os.access(copy, os.X_OK) == os.access(path, os.X_OK)
    for taken in (kit, kit / "login.sh"):
        with pytest.raises(InputError, match="name a new folder"):
            write_deploy_folder(taken)
    with pytest.raises(InputError, match="cannot write"):
        write_deploy_folder(kit / "login.sh" / "below")


def test_a_node_gets_the_wheel_by_its_path_and_again_only_when_it_changes(kit, hub, tmp_path):
    (wheel,) = kit.glob("*.whl")
    expected = [
        f"pip install --no-cache-dir {wheel}",
        f"pip install --no-cache-dir --no-index --no-deps --force-reinstall {wheel}",
    ]
    pi = Machine(tmp_path / "pi", kit)

    def installs():
        pi.run("install.sh", "node", hub.folder / "north.login")
        return [action for action in pi.actions if action.startswith("pip")]

    assert installs() == expected
    assert installs() == []
    wheel.write_bytes(b"other code of the same version")
    assert installs() == expected


def test_without_exactly_one_wheel_nothing_is_changed(kit, tmp_path):
    (wheel,) = kit.glob("*.whl")
    pi = Machine(tmp_path / "pi", kit)
    other = shutil.copy(wheel, kit / "bandwatch-9-py3-none-any.whl")
    assert "several wheels" in pi.run("install.sh", "hub", status=1)
    wheel.unlink()
    other.unlink()
    (tmp_path / "pyproject.toml").write_text("# Another project's.\n")
    assert "bandwatch deploy DIR" in pi.run("install.sh", "hub", status=1)
    assert pi.actions == [] and pi.files() == {}


def test_a_node_builds_its_own_core_and_runs_without_one_that_fails(kit, hub, tmp_path):
    pi, build = Machine(tmp_path / "pi", kit), "python -I -m node_agent.core"
    said = pi.run("install.sh", "node", hub.folder / "north.login", FAIL="python")
    assert "will use NumPy" in said and "the node is installed" in said
    assert {"gcc", "libfftw3-single3"} <= set((pi.folder / "packages").read_text().split())
    pi.run("install.sh", "node")
    assert build in pi.calls and pi.actions == ["systemctl try-restart bandwatch-node"]
    pi.run("install.sh", "node")
    assert build not in pi.calls and pi.actions == []
