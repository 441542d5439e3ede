# SPDX-License-Identifier: GPL-3.0-or-later
"""python -m fuzz TARGET SECONDS FOLDER runs a target under atheris.

FOLDER keeps the corpus, and the first case of each distinct finding with its traceback.
"""

import os
import resource
import signal
import sys
import tempfile
import time
import traceback
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gnuradio", "tarfile", "zipfile"]):
    from gnuradio.antmatch.errors import InputError

    from . import cases, targets
    from .mutation import Mutator

MOST_CPU_SECONDS = 5
MOST_NEW_BYTES = 768 << 20
MOST_CASE_BYTES = 12_000
SHARED = Path(__file__).resolve().parents[3] / "shared"
_SHARED_NAMES = {"touchstone": ("*.[sS]?[pP]", "*.ts"), "setup": ("*.yml",), "sigmf": ("*-meta",)}


class Hang(BaseException):
    """No handler in a reader catches this."""


def _hang(*_: object) -> None:
    raise Hang


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss << 10


def _shared_seeds(target: str) -> list[bytes]:
    paths = [path for name in _SHARED_NAMES.get(target, ()) for path in sorted(SHARED.rglob(name))]
    samples = {"a.sigmf-data": bytes(256)} if target == "sigmf" else {}
    small = [path for path in paths if path.stat().st_size < MOST_CASE_BYTES // 3]
    return [cases.join({f"a{path.suffix}": path.read_bytes()} | samples) for path in small]


def main(target: str, seconds: float, folder: Path) -> None:
    corpus, findings = folder / "corpus", folder / "findings"
    for each in (corpus, findings):
        each.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        seeds = cases.seeds(target, Path(scratch))
    for k, seed in enumerate(seeds + _shared_seeds(target)):
        (corpus / f"seed{k}").write_bytes(seed)
    for seed in seeds:  # What is imported on first use must not count as time or memory.
        targets.run(target, seed)
    found: set[str] = set()
    runs, end = 0, time.monotonic() + seconds

    def run(case: bytes) -> None:
        nonlocal runs
        runs += 1
        signal.setitimer(signal.ITIMER_PROF, MOST_CPU_SECONDS)
        try:
            before = _peak_bytes()
            with suppress(InputError):
                targets.run(target, case)
            assert _peak_bytes() - before < MOST_NEW_BYTES / 2
        except (Exception, Hang) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [f for f in frames if "/antmatch/" in f.filename or f.name in targets.TARGETS]
            last = (own or frames)[-1]
            name = f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
            if name not in found:
                found.add(name)
                (findings / name).write_bytes(case)
                (findings / f"{name}.log").write_text(traceback.format_exc(), errors="replace")
                print(f"Found {findings / name}", flush=True)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
        if time.monotonic() > end:  # libFuzzer's own limit would exit with 0 after findings.
            print(f"{target}: {runs} cases in {seconds:g} s, {len(found)} findings", flush=True)
            os._exit(bool(found))

    signal.signal(signal.SIGPROF, _hang)
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (mapped + MOST_NEW_BYTES,) * 2)
    flags = [f"-max_len={MOST_CASE_BYTES}", "-timeout=60", f"-artifact_prefix={findings}/"]
    mutator = Mutator(seeds, lambda *args: atheris.Mutate(*args))  # Fuzz() rebinds the name.
    atheris.Setup([sys.argv[0], *flags, str(corpus)], run, custom_mutator=mutator)
    atheris.Fuzz()


main(sys.argv[1], float(sys.argv[2]), Path(sys.argv[3]))
