# SPDX-License-Identifier: GPL-3.0-or-later
"""The ``antmatch`` command: one module a subcommand."""

__all__: list[str] = []
