# SPDX-License-Identifier: GPL-3.0-or-later
"""Circuits, written as in a setup file, in ngspice."""

import subprocess

import numpy as np
from gnuradio.antmatch.files.quantities import parse_number
from scipy.linalg import sqrtm


def netlist(parts, frequency, first="n"):
    """The parts as docs/setup-file.md defines them, from a node to the node that is returned."""
    lines, node = [], first
    for number, part in enumerate(parts):
        k, start = f"{first}_{number}", node
        if "branch" in part:
            body, last = netlist(part["branch"], frequency, f"t{k}")
            lines += [f"Vj{k} {node} t{k} 0", body, f"Vs{k} {last} 0 0" * (part["end"] == "short")]
            continue
        node = start if "shunt" in part else k
        if "line" in part:
            lines.append(f"T{k} {start} 0 {node} 0 Z0=50 TD={parse_number(part['line'], 's')}")
        elif "attenuator" in part:
            gain = 10 ** (-parse_number(part["attenuator"], "dB") / 20)
            arm, leg = 50 * (1 - gain) / (1 + gain), 100 * gain / (1 - gain**2)
            lines += [f"Ra{k} {start} a{k} {arm}", f"Rb{k} a{k} {node} {arm}", f"R{k} a{k} 0 {leg}"]
        else:
            lines += lumped(part, k, start, node if "series" in part else "0", frequency)
    return "\n".join(lines), node


def lumped(part, k, start, end, frequency):
    text = part.get("series") or part.get("bridge") or part["shunt"]
    unit = "ohm" if text.endswith("ohm") else text[-1]
    value, omega = parse_number(text, unit), 2 * np.pi * frequency
    yield f"Le{k} {start} a{k} {parse_number(part.get('esl', 0), 'H')}"
    yield f"Cp{k} a{k} {end} {parse_number(part.get('cp', 0), 'F')}"
    if unit == "ohm":
        yield f"R{k} a{k} {end} {value}"
    else:
        reactance = omega * value if unit == "H" else 1 / (omega * value)
        yield f"{'L' if unit == 'H' else 'C'}{k} a{k} b{k} {value}"
        yield f"R{k} b{k} {end} {reactance / float(part.get('q', 50 if unit == 'H' else 200))}"


def voltages(lines, nodes, frequency, folder):
    (folder / "s.cir").write_text(
        "\n".join(["circuit", *lines, ".options noopac", ".control"])
        + f"\nac lin 1 {frequency} {frequency}\nwrdata v.txt "
        + " ".join(f"v({node})" for node in nodes)
        + "\nquit\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "s.cir"], cwd=folder, check=True, capture_output=True)
    return np.loadtxt(folder / "v.txt").reshape(-1, 3) @ [0, 1, 1j]


def ngspice(parts, frequency, folder):
    """Drive each end in turn from 2 V behind 50 ohms: the voltages are then 1 + S11 and S21."""
    (body, last), columns = netlist(parts, frequency), []
    for first, second in ((2, 0), (0, 2)):
        ends = [f"V1 s1 0 AC {first}", "Rs1 s1 n 50", f"V2 s2 0 AC {second}", f"Rs2 s2 {last} 50"]
        columns.append(voltages([body, *ends], ["n", last], frequency, folder))
    return np.transpose(columns) - np.eye(2)


def _impedance(name, start, end, z, frequency):
    omega = 2 * np.pi * frequency
    yield f"R{name} {start} x{name} {z.real or 1e-9}"
    if z.imag >= 0:
        yield f"L{name} x{name} {end} {z.imag / omega}"
    else:
        yield f"C{name} x{name} {end} {-1 / (z.imag * omega)}"


def spice_loss_db(z, parts, frequency, folder, z_receiver=50):
    """Return the loss of one antenna or two, as a T of impedances, through (port, part) pairs.

    Sources with the covariance 4 Re Z make a power of 1 available in each mode.
    """
    ports = range(len(z))
    nodes, mutual = [f"p{port}" for port in ports], z[0, 1] if len(z) > 1 else 0j
    lines = list(_impedance("m", "tee", "0", mutual, frequency))
    for port in ports:
        lines += _impedance(f"a{port}", f"g{port}", nodes[port], z[port, port] - mutual, frequency)
    for k, (port, part) in enumerate(parts):
        start = nodes[port]
        nodes[port] = f"n{k}" if "series" in part else start
        end = "0" if "shunt" in part else nodes[port + ("bridge" in part)]
        lines += lumped(part, k, start, end, frequency)
    for port in ports:
        lines += _impedance(f"r{port}", nodes[port], "0", complex(z_receiver), frequency)
    power = 0
    for column in np.atleast_2d(sqrtm(4 * z.real)):
        sources = [f"V{port} g{port} tee AC {column[port].real}" for port in ports]
        out = voltages([*lines, *sources], nodes, frequency, folder)
        power += np.sum(np.abs(out) ** 2) * (1 / z_receiver).real
    return 10 * np.log10(len(z) / power)
