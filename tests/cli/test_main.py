# SPDX-License-Identifier: GPL-3.0-or-later
import json
import os

import pytest
from gnuradio.antmatch.cli.main import main


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["estimate", "rx"], "--setup"),
        (["demo", "--seed", "nan"], "--seed"),
        (["simulate", "--out", "a", "--spacing", "1", "--impedance", "50"], "not allowed with"),
        (["doctor", "--deep"], "--deep"),
        (["estimat"], "invalid choice"),
        ([], "COMMAND"),
    ],
)
def test_a_wrong_command_line_gives_one_json_object(capsys, arguments, cause):
    assert main([*arguments, "--json"]) == 2
    out, err = capsys.readouterr()
    result = json.loads(out)
    assert result["status"] == "bad-input" and cause in result["message"]
    assert "usage: antmatch" in err


def test_a_read_only_folder_is_refused_before_the_run(capsys, monkeypatch, tmp_path):
    access = os.access  # Permission bits would not stop root.
    monkeypatch.setattr(os, "access", lambda path, mode: path != tmp_path and access(path, mode))
    assert main(["demo", "--plot", str(tmp_path / "a.png")]) == 2
    assert "cannot be written to" in capsys.readouterr().err
