"""The service as it is installed, away from the checkout."""

import os
import subprocess
import sys
import zipfile

import pytest

from service.platform.processes import environment
from tests.service.servers import ROOT

MIGRATE = """
import sys, pathlib, service
from service.platform.database.embedded import embedded_postgres
from service.platform.database.engine import conninfo_of, open_engine
from service.platform.database.migrate import migrate
from sqlalchemy import inspect
with embedded_postgres(pathlib.Path(sys.argv[1])) as url:
    migrate(engine := open_engine(conninfo_of(url)))
    print(service.__file__, *inspect(engine).get_table_names())
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The built wheel, unpacked as an installer would."""
    home = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", home, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(home.glob("*.whl"))) as wheel:
        wheel.extractall(home / "site")
    return home / "site"


@pytest.mark.parametrize("own", ["service.py", "service/__init__.py"])
def test_the_libraries_import_in_a_project_with_a_service_of_its_own(site, tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("OWNER = 'the user'")
    (tmp_path / "main.py").write_text(
        "import service, varcore, varserve\n"
        "print(service.OWNER, varserve.Client.__name__, varserve.__file__)"
    )
    ran = subprocess.run(
        [sys.executable, tmp_path / "main.py"],
        # Compiling every kernel again, for this copy, would take a minute.
        env=os.environ | {"PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert ran.stdout.startswith(f"the user Client {site}"), ran.stderr


def test_the_wheel_carries_all_source_and_its_own_migrations(site, tmp_path):
    packages = ("varcore", "service", "varserve")
    for path in (path for package in packages for path in ROOT.glob(f"{package}/**/*.*")):
        assert "__pycache__" in path.parts or (site / path.relative_to(ROOT)).exists()
    migrated = subprocess.run(
        [sys.executable, "-c", MIGRATE, tmp_path / "data"], cwd=site, capture_output=True, text=True
    )
    origin, *tables = migrated.stdout.split() or [migrated.stderr]
    assert origin.startswith(str(site))
    assert {"series", "procrastinate_jobs"} <= set(tables)


def test_a_read_only_install_compiles_into_the_user_s_cache_or_the_data(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    # Nothing can be written below a file, even by root.
    monkeypatch.setattr(environment, "__file__", str(tmp_path / "file" / "site" / "module.py"))
    for user_cache, expected in [("cache", "cache"), ("file", "data")]:
        settings = {}
        monkeypatch.setattr(environment.os, "environ", settings)
        monkeypatch.setattr(
            environment.platformdirs, "user_cache_path", lambda _, own=user_cache: tmp_path / own
        )
        environment.prepare_process(tmp_path / "data")
        assert settings["NUMBA_CACHE_DIR"] == str(tmp_path / expected / "compiled")
