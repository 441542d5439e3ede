# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables, pictures and files of estimates and curves, which several commands share."""
