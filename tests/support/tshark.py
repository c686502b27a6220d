"""What Wireshark's own reader makes of a capture file."""

import subprocess


def dissect(path, *fields):
    """Return a tuple of these fields' texts for each packet. A damaged file fails."""
    command = ["tshark", "-n", "-r", str(path), "-T", "fields"]
    command += ["-owlan.check_checksum:TRUE", "-oip.check_checksum:TRUE"]
    command += ["-owlan_radio.tsf_at_end:FALSE"]
    command += [f"-e{field}" for field in fields]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 0, done.stderr
    truth = {"True": "1", "False": "0"}  # as later versions print flags
    rows = (line.split("\t") for line in done.stdout.splitlines())
    return [tuple(truth.get(cell, cell) for cell in row) for row in rows]
