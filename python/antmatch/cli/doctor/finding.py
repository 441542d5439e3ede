# SPDX-License-Identifier: GPL-3.0-or-later
"""A check of the installation, and what it finds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    remedy: str | None = None


@dataclass(frozen=True)
class Check:
    """``remedy`` applies when ``probe`` raises or crashes. ``needs`` names earlier checks."""

    name: str
    probe: Callable[[], Finding]
    remedy: str
    needs: tuple[str, ...] = ()
    only_for: str | None = None

    def failure(self, cause: str) -> Finding:
        if self.only_for:
            return Finding("warning", f"{cause} (needed only for {self.only_for})", self.remedy)
        return Finding("failed", cause, self.remedy)
