# SPDX-License-Identifier: GPL-3.0-or-later
"""Tell CMake where GNU Radio looks: ``prefix``, or ``packages PREFIX`` for Python's folder."""

import site
import sys
import sysconfig
from pathlib import Path


def searched_folder(prefix: Path) -> Path | None:
    """The folder of packages in prefix/lib or prefix/lib64 that this Python searches, if any."""
    for folder in map(Path, [*site.getsitepackages(), site.getusersitepackages()]):
        if folder.is_relative_to(prefix) and folder.relative_to(prefix).parts[0].startswith("lib"):
            return folder
    return None


def default_prefix() -> Path:
    """GNU Radio's own prefix, but /usr/local in place of /usr where Python searches it."""
    try:
        from gnuradio import gr

        prefix = Path(gr.prefix())
    except ImportError:
        prefix = Path(sys.prefix)
    local = Path("/usr/local")
    return local if prefix == Path("/usr") and searched_folder(local) else prefix


def package_folder(prefix: Path) -> Path:
    """Where the module goes, relative to the prefix."""
    usual = sysconfig.get_path("platlib", "posix_prefix", {"platbase": prefix})
    return (searched_folder(prefix) or Path(usual)).relative_to(prefix)


if __name__ == "__main__":
    print(
        default_prefix() if sys.argv[1] == "prefix" else package_folder(Path(sys.argv[2])), end=""
    )
