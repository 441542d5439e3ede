# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ kernels: arrays in, arrays out. Not part of the public interface."""

__all__: list[str] = []
