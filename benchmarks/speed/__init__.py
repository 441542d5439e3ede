# SPDX-License-Identifier: GPL-3.0-or-later
"""The speed benchmarks that ``scripts/bench`` runs. docs/accuracy.md gives the method."""
