# SPDX-License-Identifier: GPL-3.0-or-later
# For rattler-build, with conda-forge's packages. `scripts/package conda` builds it.
package:
  name: gr-antmatch
  version: ${{ env.get("ANTMATCH_VERSION") }}

source:
  path: ..

build:
  script:
    - >-
      cmake -S . -B build-conda -G Ninja ${CMAKE_ARGS} -DCMAKE_BUILD_TYPE=Release
      -DCMAKE_INSTALL_PREFIX="$PREFIX" -DPython_EXECUTABLE="$PYTHON" -DGR_PYTHON_DIR="$SP_DIR"
    - cmake --build build-conda --target install --parallel "$CPU_COUNT"

requirements:
  build:
    - ${{ compiler("cxx") }}
    - ${{ stdlib("c") }}
    - cmake >=3.18
    - ninja
  host:
    - eigen >=3.4,<4
    - fftw
    - gnuradio-core 3.10.*  # Nothing links to it. It picks a Python that GNU Radio is built for.
    - libhwy
    - pybind11
    - python  # With a version here, --variant could not choose one.
  ignore_run_exports:
    from_package: [gnuradio-core]
  run:
    - charset-normalizer
    - gnuradio-core 3.10.*
    - matplotlib-base
    - numpy
    - pyserial
    - python
    - pyyaml
    - scipy
    - threadpoolctl
    - tqdm

about:
  summary: GNU Radio blocks that measure and match a MIMO receiver's antennas
  license: GPL-3.0-or-later
  license_file: LICENSE
