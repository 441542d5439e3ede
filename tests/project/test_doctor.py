# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch doctor`` on a copy of the module, with one thing broken at a time."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.antmatch.cli.doctor.checks import EXTENSIONS

ROOT = Path(__file__).resolve().parents[2]
SOURCE = ROOT / "python/antmatch"


@pytest.fixture
def site(tmp_path):
    """A folder of packages that comes first, and holds a copy of the module."""
    shutil.copytree(SOURCE, tmp_path / "gnuradio/antmatch")
    extend = "__path__ = __import__('pkgutil').extend_path(__path__, __name__)"
    (tmp_path / "gnuradio/__init__.py").write_text(extend)
    return tmp_path


def doctor(site, *args, **environment):
    path = os.pathsep.join([str(site), os.environ.get("PYTHONPATH", "")])
    environment = {"PYTHONPATH": path, "GRC_BLOCKS_PATH": str(ROOT / "grc"), **environment}
    command = [sys.executable, "-m", "gnuradio.antmatch", "doctor", *args]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert "Traceback" not in done.stdout + done.stderr
    return done


def findings(site, **environment):
    done = doctor(site, "--json", **environment)
    report = json.loads(done.stdout)
    assert (report["status"], done.returncode) in [("ok", 0), ("broken", 1)]
    found = {check["name"]: check for check in report["checks"]}
    failed = {name for name, check in found.items() if check["status"] == "failed"}
    assert bool(failed) == bool(done.returncode)
    return found, failed


def test_a_sound_installation_passes(site):
    done = doctor(site)
    assert done.returncode == 0, done.stdout
    assert done.stdout.endswith("The installation works.\n")
    assert "hides" in done.stdout  # The copy hides the checkout.
    for name in ("Block lifetime", "Block buffers", "Link Setup"):
        assert f"ok      {name}" in done.stdout


def test_a_gnu_radio_with_other_internals_works_with_warnings(site):
    with open(site / "gnuradio/antmatch/blocks/runtime/internals.py", "a") as internals:
        internals.write("_address = None\n_callers = lambda package: ()\n")
    found, failed = findings(site)
    assert not failed
    assert "stay in memory" in found["Block lifetime"]["detail"]
    assert "slower" in found["Block buffers"]["detail"]
    assert "whole path" in found["Link Setup"]["remedy"]


def test_it_knows_every_extension():
    assert set(EXTENSIONS) == {f"_{path.stem}" for path in SOURCE.glob("bindings/*.cc")}


@pytest.mark.parametrize(
    ("text", "cause"),
    [("raise ImportError('wrong ABI')", "wrong ABI"), ("import os; os._exit(9)", "crashed")],
)
def test_broken_numpy(site, text, cause):
    (site / "numpy.py").write_text(text)
    found, failed = findings(site)
    assert failed == {"NumPy"}
    assert cause in found["NumPy"]["detail"]
    assert "python3-numpy" in found["NumPy"]["remedy"]
    assert found["Bindings"]["status"] == "skipped"


def test_no_gnu_radio(site):
    (site / "gnuradio/__init__.py").write_text("")
    found, failed = findings(site)
    assert failed == {"GNU Radio"}
    assert found["Bindings"]["status"] == "ok"


def test_each_fault_has_its_own_remedy(site):
    next(site.glob("gnuradio/antmatch/bindings/_subspace*.so")).write_text("not a library")
    (site / "pmt.py").touch()
    (site / "charset_normalizer.py").write_text("raise ImportError('absent')")
    found, failed = findings(site)
    assert failed == {"Bindings", "GNU Radio", "charset-normalizer"}
    assert "scripts/install" in found["Bindings"]["remedy"]
    assert "uninstall pmt" in found["GNU Radio"]["remedy"]
    assert "python3-charset-normalizer" in found["charset-normalizer"]["remedy"]


def test_an_optional_package_is_only_a_warning(site):
    (site / "serial.py").write_text("raise ImportError('absent')")
    found, failed = findings(site)
    assert not failed
    assert found["pyserial"]["status"] == "warning"
    assert "python3-serial" in found["pyserial"]["remedy"]


def test_in_a_conda_environment_the_advice_is_for_conda(site):
    (site / "conda-meta").mkdir()
    (site / "sitecustomize.py").write_text(
        f"import sys, sysconfig\nsys.base_prefix = {str(site)!r}"
    )
    (site / "serial.py").write_text("raise ImportError('absent')")
    found, failed = findings(site)
    assert not failed
    assert found["pyserial"]["remedy"] == f"conda install -c conda-forge -p {site} pyserial"


def test_blocks_that_companion_cannot_see(site):
    nowhere = {
        "GRC_BLOCKS_PATH": "",
        "GRC_HIER_PATH": str(site / "none"),
        "GR_CONF_GRC_LOCAL_BLOCKS_PATH": str(site / "none"),
        "GR_CONF_GRC_GLOBAL_BLOCKS_PATH": str(site / "none"),
    }
    assert findings(site, **nowhere)[1] == {"Block path"}
    blocks = shutil.copytree(ROOT / "grc", site / "share/gnuradio/grc/blocks")
    found, _ = findings(site, **nowhere)
    assert found["Block path"]["remedy"] == f"export GRC_BLOCKS_PATH={blocks}"
