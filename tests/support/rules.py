# SPDX-License-Identifier: GPL-3.0-or-later
"""The rules by which the recordings in ../shared/bench pass."""

import json

import numpy as np


def matrix(value):
    return np.array(value["re"]) + 1j * np.array(value["im"])


def estimate_folder(antmatch_command, folder, *options):
    """Return the command's exit status and JSON, and the truth."""
    done = antmatch_command("estimate", folder, "--setup", folder / "setup.yml", "--json", *options)
    return done.returncode, json.loads(done.stdout), json.loads((folder / "truth.json").read_text())


def check_z(result, truth, tolerance=None):
    assert result["status"] == "ok", result["message"]
    z, tolerance = matrix(truth["z"]), tolerance or truth["tolerance"]
    error, stated = np.linalg.norm(matrix(result["z"]) - z), np.linalg.norm(result["z_std"])
    assert error < tolerance * np.linalg.norm(z)
    assert error < 4 * stated < 6 * tolerance * np.linalg.norm(z)
