# SPDX-License-Identifier: GPL-3.0-or-later
"""The front end for signals that are not ours."""
