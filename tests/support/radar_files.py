"""Small radar files, built byte by byte from the formats' descriptions and not with the product's writers."""

import struct
import zipfile

import numpy as np

from survey_model.section import Section

SAMPLES = np.random.default_rng(1).integers(-100, 100, (6, 40))


def dt1(path, samples=SAMPLES, sample_type="<i2", header_suffix=".HD", clock_s=0.0, **changes):
    width = np.dtype(sample_type).itemsize
    with path.open("wb") as file:
        for at, trace in enumerate(samples):
            words = np.zeros(32, "<f4")
            words[[0, 1, 2, 5, 23]] = at + 1, at * 0.1, len(trace), width, clock_s and (clock_s + at) % 86_400
            file.write(words.tobytes() + trace.astype(sample_type).tobytes())
    keys = {
        "NUMBER OF TRACES": len(samples),
        "NUMBER OF PTS/TRC": samples.shape[1],
        "TOTAL TIME WINDOW": samples.shape[1] / 4,
        "STEP SIZE USED": 0.1,
        "POSITION UNITS": "m",
        "NOMINAL FREQUENCY": 500,
        "ANTENNA SEPARATION": 0.2,
        "SURVEY MODE": "Reflection",
    } | {key.replace("_", " "): value for key, value in changes.items()}
    lines = ["1234", "A title", keys.pop("DATE", "2024-05-14"), *(f"{key} = {value}" for key, value in keys.items())]
    path.with_suffix(header_suffix).write_bytes("\r\r\n".join([*lines, ""]).encode("latin-1"))
    return path


def gpz(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, mode, samples in (("Set1/line1", "Reflection", SAMPLES), ("Set1/line2", "CMP/WARR", SAMPLES / 8)):
            loose = dt1(path.with_name("loose.dt1"), samples, "<f4", ".hd", SURVEY_MODE=mode)
            for each in (loose, loose.with_suffix(".hd")):
                archive.writestr(zipfile.ZipInfo(name + each.suffix), each.read_bytes(), zipfile.ZIP_DEFLATED)
                each.unlink()
    return path


def dzt(path, channels=(SAMPLES,), bits=16, antennas=("400MHz",), data=1024, scans_m=50.0):
    headers = b""
    for antenna in antennas:
        header = bytearray(1024)
        struct.pack_into("<4H", header, 0, 0x07FF, data, channels[0].shape[1], bits)
        struct.pack_into("<5f", header, 10, 20, scans_m, 0, 0, 10)
        struct.pack_into("<I", header, 32, 44 << 25 | 5 << 21 | 14 << 16 | 13 << 11 | 7 << 5 | 15)
        struct.pack_into("<H", header, 52, len(channels))
        struct.pack_into("14s", header, 98, antenna.encode())
        headers += header
    sample_type, bias = {8: ("u1", 128), 16: ("<u2", 32_768), 32: ("<i4", 0)}[bits]
    scans = (np.stack(channels, axis=1) + bias).astype(sample_type)
    scans[:, :, :2] = 0
    path.write_bytes(headers.ljust(data * 1024 if data < 1024 else 0, b"\0") + scans.tobytes())
    return path


def rd3(path, samples=SAMPLES, header_suffix=".rad"):
    path.write_bytes(samples.astype("<i4" if path.suffix.lower() == ".rd7" else "<i2").tobytes())
    lines = [f"SAMPLES:{samples.shape[1]}", "FREQUENCY:4000,0", "DISTANCE FLAG:1", "DISTANCE INTERVAL: 0.05"]
    lines += ["ANTENNAS:800 MHz shielded", "ANTENNA SEPARATION:0.14", f"LAST TRACE:{len(samples)}", ""]
    path.with_suffix(header_suffix).write_bytes("\r\n".join(lines).encode())
    return path


def iprb(path, bits=16):
    path.write_bytes(SAMPLES.astype(f"<i{bits // 8}").tobytes())
    path.with_suffix(".iprh").write_text(
        f"HEADER VERSION: 20\nDATA VERSION: {bits}\nDATE: 2024-05-14\nSTART TIME: 13:07:30\nANTENNA: 800 MHz\n"
        "SAMPLES: 40\nFREQUENCY: 4000\nTRIG SOURCE: wheel\nUSER DISTANCE INTERVAL: 0.01\nDISTANCE INTERVAL: 0.009778\n"
    )
    return path


def segy(path, order=">", code=3, traces=None, coordinates="i"):
    traces = SAMPLES.astype(order + {2: "i4", 3: "i2", 5: "f4"}[code]) if traces is None else traces
    content = bytearray(b" " * 3200 + bytes(400))
    struct.pack_into(f"{order}5H", content, 3216, 250, 0, traces.shape[1], 0, code)
    for at, trace in enumerate(traces):
        header = bytearray(240)
        scale = 100 if coordinates == "i" else 1
        struct.pack_into(f"{order}h2{coordinates}", header, 70, -scale, (10 + 2 * at) * scale, 5 * scale)
        content += header + trace.tobytes()
    path.write_bytes(content)
    return path


def ids(path, samples=None, date="14/05/24  10:40:34", second_step_m=0.02):
    samples = np.tile(SAMPLES, 3) if samples is None else samples
    length = 4 + 2 * samples.shape[1]

    def numbers(*values):
        return "".join(f"{value:16E}" for value in values).encode()

    counts = struct.pack("<11i", 0, 0, 0, *samples.shape, *[0] * 6)
    records = [
        b"V\3\0\0" + struct.pack("<H", length),
        b"C\0\0\0" + date.encode(),
        b"RX\0\0 an unknown record",
        b"ATX\0" + numbers(0, -0.1, 0) + b"  600",
        b"ARX\0" + numbers(0, 0.1, 0) + b"  600",
        b"H\1\2\3" + counts + numbers(0, 0, 3e-8, 3e-8, 0, 0, 0.02, 0.01, second_step_m, 0),
        *(b"R" + bytes([at == 4, 0, 1]) + trace.astype("<i2").tobytes() for at, trace in enumerate(samples)),
    ]
    path.write_bytes(b"".join(record.ljust(length, b"\0") for record in records))
    return path


def gprmax(path, receivers=({"Ez": SAMPLES.T},)):
    import h5py

    with h5py.File(path, "w") as file:
        file.attrs["dt"] = 5e-12
        for number, fields in enumerate(receivers, 1):
            for component, values in fields.items():
                file[f"rxs/rx{number}/{component}"] = values.astype(np.float32)
    return path


MAKERS = {"a.DT1": dt1, "a.DZT": dzt, "a.rd3": rd3, "a.rd7": rd3, "a.iprb": iprb, "a.sgy": segy}


def section(samples=SAMPLES, profile="L1", kind="cop", cycle=0, origin=(2.0, 1.0, 0.5)):
    """A sloping line or a gather, with a missed station and a flagged trace."""
    position_m = np.array([0, 1, 2, 4, 5, 6]) * 0.05
    offset_m = 0.2 + position_m * (kind == "cmp")
    middle = np.array(origin) + np.outer(position_m * (kind == "cop"), [1, 0, 0.1])
    half = np.outer(offset_m / 2, [0, 1, 0])
    time_s = 1_715_691_600.25 + 30 * cycle + np.arange(6) * 0.5
    flags = np.array([0, 0, 0, 2, 0, 0], np.uint16)
    arrays = position_m, offset_m, middle - half, middle + half, time_s, flags
    return Section(profile, kind, cycle, samples.astype(np.float32), 0.125, *arrays, 1000.0, 0.02)


def assert_same_section(found, wanted, samples_within=0.0):
    for name in ("profile", "kind", "cycle", "antenna_mhz", "antenna_height_m"):
        assert getattr(found, name) == getattr(wanted, name)
    np.testing.assert_allclose(found.samples, wanted.samples, rtol=0, atol=samples_within)
    for name in ("dt_ns", "position_m", "offset_m", "tx_m", "rx_m", "time_s", "flags"):
        np.testing.assert_allclose(getattr(found, name), getattr(wanted, name), rtol=0, atol=1e-6, err_msg=name)
