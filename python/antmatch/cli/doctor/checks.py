# SPDX-License-Identifier: GPL-3.0-or-later
"""What ``antmatch doctor`` checks. Importing this needs only the standard library."""

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from ... import __version__
from . import internals
from .finding import Check, Finding

MODULE = Path(__file__).parents[2]
EXTENSIONS = ("_ambient", "_estimation", "_samples", "_subspace", "_sync")
MARKER_BLOCK = "antmatch_impedance_estimator.block.yml"
PYTHON = shlex.quote(sys.executable)
_BLOCKS = "share/gnuradio/grc/blocks"
_IN_VENV = sys.prefix != sys.base_prefix
_IN_CONDA = Path(sys.base_prefix, "conda-meta").is_dir()
_FROM_SOURCE = (
    f"{PYTHON} -m pip install --force-reinstall --no-deps ." if _IN_CONDA else "scripts/install"
)
REINSTALL = f"build and install gr-antmatch again ({_FROM_SOURCE} in its checkout)"


def _install(debian: str, conda: str, again: bool = False) -> str:
    """Return the command that installs a package for this Python."""
    if _IN_CONDA:
        options = f"{'--force-reinstall ' * again}-p {shlex.quote(sys.base_prefix)}"
        return f"conda install -c conda-forge {options} {conda}"
    return f"sudo apt {'reinstall' if again else 'install'} {debian}"


def all_checks() -> list[Check]:
    def package(
        name: str, module: str, debian: str, conda: str, only_for: str | None = None
    ) -> Check:
        return Check(name, partial(_package, module), _install(debian, conda), ("NumPy",), only_for)

    for_blocks = ("Python blocks", "threadpoolctl")
    numpy_remedy = (
        f"remove any NumPy that pip installed ({PYTHON} -m pip uninstall numpy), and use the one "
        f"that came with GNU Radio ({_install('python3-numpy', 'numpy', again=True)})"
    )
    companion = _install("gnuradio", "gnuradio-grc")
    return [
        Check("Python", _python, REINSTALL),
        Check("Module", _module, REINSTALL),
        Check("NumPy", partial(_package, "numpy"), numpy_remedy),
        Check("GNU Radio", _gnu_radio, _gnu_radio_remedy(), ("NumPy",)),
        Check("Python blocks", internals.python_blocks, numpy_remedy, ("GNU Radio",)),
        Check("Bindings", _bindings, REINSTALL, ("NumPy",)),
        package("SciPy", "scipy.linalg", "python3-scipy", "scipy"),
        package("PyYAML", "yaml", "python3-yaml", "pyyaml"),
        package("Matplotlib", "matplotlib", "python3-matplotlib", "matplotlib-base"),
        package("threadpoolctl", "threadpoolctl", "python3-threadpoolctl", "threadpoolctl"),
        package("tqdm", "tqdm", "python3-tqdm", "tqdm"),
        package(
            "charset-normalizer",
            "charset_normalizer",
            "python3-charset-normalizer",
            "charset-normalizer",
        ),
        package("pyserial", "serial", "python3-serial", "pyserial", "serial tuners"),
        package("PyQt5", "PyQt5.QtWidgets", "python3-pyqt5", "gnuradio-qtgui", "the display"),
        package("gr-uhd", "gnuradio.uhd", "gnuradio", "gnuradio-uhd", "USRPs"),
        package("gr-soapy", "gnuradio.soapy", "gnuradio", "gnuradio-soapy", "other radios"),
        Check("Block lifetime", internals.lifetime, internals.REMEDY, for_blocks),
        Check("Block buffers", internals.buffers, internals.REMEDY, for_blocks),
        Check("Companion", _companion, companion, ("GNU Radio",), "Companion"),
        Check("Block path", _block_path, REINSTALL, ("GNU Radio",)),
        Check(
            "Link Setup",
            _link_setup,
            internals.REMEDY,
            ("Block path", "Bindings", "SciPy", "PyYAML", "charset-normalizer"),
            "Companion",
        ),
    ]


def _companion_python() -> str | None:
    """The interpreter of Companion. That of a conda environment is its own, whatever the PATH."""
    if _IN_CONDA:
        return getattr(sys, "_base_executable", sys.executable)
    grcc = shutil.which("grcc")
    if grcc is None:
        return None
    with open(grcc, errors="replace") as script:
        named = re.match(r"#!\s*(?:\S*/env\s+)?(\S*python\S*)", script.readline())
    return shutil.which(named[1]) if named else None


def _gnu_radio_remedy() -> str:
    python = _companion_python()
    if python is None:
        return f"install GNU Radio 3.10 ({_install('gnuradio', 'gnuradio')}); it is not on PyPI"
    if python == sys.executable or _IN_CONDA:
        return f"install GNU Radio 3.10 ({_install('gnuradio', 'gnuradio-core', again=True)})"
    return (
        f"GNU Radio belongs to {python}. Install for that Python, or into a venv made with "
        f"'{python} -m venv --system-site-packages'"
    )


def _python() -> Finding:
    return Finding("ok", f"{platform.python_version()} at {sys.executable}")


def _module() -> Finding:
    import gnuradio

    copies = {Path(folder, "antmatch").resolve() for folder in gnuradio.__path__}
    hidden = sorted(str(c) for c in copies - {MODULE.resolve()} if (c / "__init__.py").exists())
    detail = f"{__version__} in {MODULE}"
    if hidden:
        return Finding("warning", f"{detail} hides {', '.join(hidden)}", "keep only one copy")
    return Finding("ok", detail)


def _package(name: str) -> Finding:
    import_module(name)
    top = sys.modules[name if name.startswith("gnuradio.") else name.partition(".")[0]]
    version = getattr(top, "__version__", "")
    folder = Path(str(top.__file__)).parent
    return Finding("ok", f"{version} in {folder}".lstrip())


def _gnu_radio() -> Finding:
    pmt = import_module("pmt")
    if not hasattr(pmt, "intern"):
        detail = f"{pmt.__file__} is not GNU Radio's pmt, but PyPI's unrelated package"
        return Finding("failed", detail, f"{PYTHON} -m pip uninstall pmt")

    from gnuradio import gr

    detail = f"{gr.version()} in {gr.prefix()}"
    if (gr.major_version(), gr.api_version()) != ("3", "10"):
        return Finding("warning", f"{detail}; only 3.10 is supported", "install GNU Radio 3.10")
    return Finding("ok", detail)


def _bindings() -> Finding:
    for name in EXTENSIONS:
        import_module(f"...bindings.{name}", __package__)
    target = import_module("...bindings._estimation", __package__).vector_target()
    vectors = {"AVX3": "AVX-512", "EMU128": "no"}.get(target, target.partition("_")[0].upper())
    return Finding("ok", f"{len(EXTENSIONS)} extensions load, and use {vectors} vectors")


def _definitions() -> Path | None:
    """The folder in which Companion finds our blocks."""
    from gnuradio import gr

    # conda-forge's Companion has no global setting, and looks under GNU Radio's prefix.
    prefixes = [gr.prefix(), *["/usr/local"] * (gr.prefix() == "/usr")]
    usual = os.pathsep.join(str(Path(prefix, _BLOCKS)) for prefix in prefixes)
    settings = [
        os.environ.get("GRC_HIER_PATH", "~/.grc_gnuradio"),
        os.environ.get("GRC_BLOCKS_PATH", ""),
        gr.prefs().get_string("grc", "local_blocks_path", ""),
        gr.prefs().get_string("grc", "global_blocks_path", usual),
    ]
    for folder in filter(None, os.pathsep.join(settings).split(os.pathsep)):
        for block in Path(os.path.expandvars(os.path.expanduser(folder))).rglob(MARKER_BLOCK):
            return block.parent
    return None


def _link_setup() -> Finding:
    folder = _definitions()
    return internals.link_setup(folder) if folder else Finding("skipped", "needs Block path")


def _has_companion() -> bool:
    return find_spec("gnuradio.grc") is not None


def _block_path() -> Finding:
    if not _has_companion():
        return Finding("skipped", "needs Companion")
    if folder := _definitions():
        return Finding("ok", f"Companion finds the blocks in {folder}")

    checkout = MODULE.resolve().parents[1] / "grc"
    detail = "the blocks are not on Companion's block path"
    for place in [*(prefix / _BLOCKS for prefix in MODULE.parents), checkout]:
        if (place / MARKER_BLOCK).exists():
            # Companion is not expected to look into a venv or a checkout by itself.
            private = _IN_VENV or place == checkout
            remedy = f"export GRC_BLOCKS_PATH={shlex.quote(str(place))}"
            return Finding("warning" if private else "failed", detail, remedy)
    return Finding("failed", "the block definitions are missing", REINSTALL)


def _companion() -> Finding:
    python = _companion_python()
    if python is None or not _has_companion():
        raise FileNotFoundError("it is not installed, or grcc is not on the PATH")

    def runs(code: str) -> bool:
        return subprocess.run([python, "-c", code], capture_output=True, cwd="/").returncode == 0

    if not runs("from gnuradio.antmatch import InputError"):
        detail = f"its Python, {python}, does not find the module"
        remedy = f"export PYTHONPATH={shlex.quote(str(MODULE.parents[1]))}"
        return Finding("warning" if _IN_VENV else "failed", detail, remedy)
    if not runs("import gi; gi.require_version('Gtk', '3.0')"):
        return Finding("warning", "its window needs GTK 3", _install("gir1.2-gtk-3.0", "gtk3"))
    return Finding("ok", f"its Python, {python}, finds the module")
