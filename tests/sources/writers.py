"""Write makers' formats from their published layouts. Each part is its start in s, and counts."""

import struct

import numpy as np


def nsx(path, names, parts, period=30, units=None, nanoseconds=False):
    """One count is 0.25 of the unit, and the rate is 30 kHz over `period`."""
    ticks = 10**9 if nanoseconds else 30_000
    size = 314 + 66 * len(names)
    noon = 2020, 1, 3, 1, 12, 0, 0, 0
    content = struct.pack(
        "<8sBBI272xII8HI", b"BRSMPGRP", 3, 0, size, period, ticks, *noon, len(names)
    )
    for k, name in enumerate(names):
        ranges = -32764, 32764, -8191, 8191
        filters = 300, 1, 1, 250_000, 4, 1
        unit = units[k] if units else b"uV"
        content += struct.pack(
            "<2sH16sBB4h16sIIHIIH", b"CC", k + 1, name, 1, k, *ranges, unit, *filters
        )
    packets = []
    for start, counts in parts:
        rows = counts.T.astype("<i2")
        for k, block in enumerate(np.split(rows, len(rows) if nanoseconds else 1)):
            stamp = round((start + k * period / 30_000) * ticks)
            packets.append(struct.pack("<BQI", 1, stamp, len(block)) + block.tobytes())
    path.write_bytes(content + b"".join(packets))
    return path


def trc(path, names, parts, notes=(), sfreq=256):
    """One count is 1 µV. A note is its stored sample and its text."""
    firsts = np.cumsum([0, *(counts.shape[1] for _, counts in parts)])
    joins = [
        struct.pack("<II", round(t * sfreq), k) for (t, _), k in zip(parts, firsts, strict=False)
    ]
    limits = 0, 65535, 32768, -32768, 32768
    zones = dict.fromkeys(("ORDER", "LABCOD", "NOTE", "FLAGS", "TRONCA", "IMPED_B", "IMPED_E"), b"")
    zones |= dict.fromkeys(("MONTAGE", "COMPRESS", "AVERAGE", "HISTORY", "DVIDEO"), b"")
    zones |= dict.fromkeys(("EVENT A", "EVENT B", "TRIGGER"), b"")
    zones["ORDER"] = np.arange(len(names), dtype="<u2").tobytes()
    zones["LABCOD"] = b"".join(
        struct.pack("<2x6s6s5ih8xH82x", name.encode(), b"G2", *limits, 0, 1) for name in names
    )
    zones["NOTE"] = b"".join(struct.pack("<I40s", *note) for note in notes)
    zones["TRONCA"] = b"".join(joins)
    table = b""
    body = b""
    for name, zone in zones.items():
        table += struct.pack("<8sII", name.ljust(8).encode(), 640 + len(body), len(zone) + 48)
        body += zone + bytes(48)
    layout = 640 + len(body), len(names), 2 * len(names), sfreq, 2
    header = struct.pack("<128x6b4xI4H25xb", 1, 1, 120, 12, 0, 0, *layout, 4) + table
    samples = np.hstack([counts for _, counts in parts]).T + 32768
    path.write_bytes(header.ljust(640, b"\0") + body + samples.astype("<u2").tobytes())
    return path


def _neuralynx_header(*lines):
    common = ("######## Neuralynx Data File Header", "-TimeCreated 2020/01/01 12:00:00")
    return "\r\n".join((*common, *lines)).encode().ljust(2**14, b"\0")


def ncs(folder, names, parts, sfreq=256, notes=(), ending=""):
    """One count is 1 µV. A part holds whole records of 512 samples. A note has its time in s."""
    folder.mkdir(exist_ok=True)
    for k, name in enumerate(names):
        content = _neuralynx_header(
            "-HardwareSubSystemType DigitalLynxSX",
            f"-AcqEntName {name}",
            f"-ADChannel {k}",
            f"-SamplingFrequency {sfreq}",
            "-ADBitVolts 0.000001",
            "-InputRange 32767",
            "-InputInverted False",
            "-DSPLowCutFilterEnabled True",
            "-DspLowCutFrequency 2",
            "-DSPHighCutFilterEnabled False",
            "-DspHighCutFrequency 30",
        )
        for start, counts in parts:
            for n, record in enumerate(counts[k].reshape(-1, 512)):
                stamp = round(1e6 * (1000 + start + 512 * n / sfreq))
                content += (
                    struct.pack("<QIII", stamp, k, sfreq, 512) + record.astype("<i2").tobytes()
                )
        (folder / f"{name}{ending}.ncs").write_bytes(content)
    if notes:
        rows = (struct.pack("<6xQ42x128s", round(1e6 * (1000 + t)), text) for t, text in notes)
        header = _neuralynx_header("-AcqEntName Events", "-FileType Event")
        (folder / f"Events{ending}.nev").write_bytes(header + b"".join(rows))
    return folder
