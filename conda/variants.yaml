# SPDX-License-Identifier: GPL-3.0-or-later
# The C library to build against, as in conda-forge's own builds.
c_stdlib:
  - if: osx
    then: macosx_deployment_target
    else: sysroot
c_stdlib_version:
  - if: osx
    then: "11.0"
    else: "2.17"
