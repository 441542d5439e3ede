# SPDX-License-Identifier: GPL-3.0-or-later
"""The exception that users are meant to see."""


class InputError(ValueError):
    """Bad input: a file, argument or message. The text names the cause and is shown as it is."""
