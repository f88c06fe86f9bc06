"""The files of carts and laboratories, written from scratch. Each function gives their bytes.

All hold EIGHT unless told otherwise, at 500 Hz in steps of 5 µV. Where the format has room, they
are of a woman of 63, recorded at START, with her name and date of birth in several places.
"""

import base64
import binascii
import io
import struct
import zipfile
import zlib
from datetime import datetime

import h5py
import numpy as np
import openpyxl
import pydicom
import scipy.io
from pydicom import Dataset, uid

from ecgtasks.core.leads import EIGHT_LEADS, TWELVE_LEADS
from tests.storage.sources.files import microvolts

EIGHT = microvolts(1200, 8) // 5
EIGHT_MV = EIGHT * 0.005
MEDIAN = EIGHT[:300] // 2
START = datetime(2021, 3, 4, 13, 14, 15)
NAME = "Zweistein"
CODES = range(1, 9)  # of the eight leads, in SCP-ECG's scheme


def twelve(eight=EIGHT):
    one, two = eight[:, 0], eight[:, 1]
    limbs = [two - one, -(one + two) // 2, one - two // 2, two - one // 2]
    return np.column_stack([one, two, *limbs, eight[:, 2:]])


def item(**fields):
    dataset = Dataset()
    dataset.update(fields)
    return dataset


def code(value, meaning="text"):
    return [item(CodeValue=value, CodeMeaning=meaning)]


def dicom_group(samples=EIGHT, sources=None, dtype="<i2", channel=None, **fields):
    sources = sources or [f"5.6.3-9-{number}" for number in CODES]
    scale = {"ChannelSensitivity": 5, "ChannelSensitivityUnitsSequence": code("uV")}
    channels = [item(ChannelSourceSequence=code(s), **scale | (channel or {})) for s in sources]
    usual = {
        "WaveformOriginality": "ORIGINAL",
        "NumberOfWaveformChannels": samples.shape[1],
        "NumberOfWaveformSamples": len(samples),
        "SamplingFrequency": 500,
        "ChannelDefinitionSequence": channels,
        "WaveformBitsAllocated": 8 * int(dtype[2]),
        "WaveformSampleInterpretation": {"i2": "SS", "u2": "US", "i4": "SL"}[dtype[1:]],
    }
    group = item(**usual | fields)
    group.add_new("WaveformData", "OW", samples.astype(dtype).tobytes())
    return group


def dicom(
    groups=None,
    syntax=uid.ExplicitVRLittleEndian,
    kind=uid.TwelveLeadECGWaveformStorage,
    measured=None,
):
    dtype = "<i2" if syntax.is_little_endian else ">i2"
    if groups is None:
        median = dicom_group(MEDIAN, dtype=dtype, WaveformOriginality="DERIVED")
        groups = [median, dicom_group(dtype=dtype)]
    measured = measured or {"5.13.5-7": 160, "2:16160": 400, "5.10.3-13": -30}
    notes = [item(ConceptNameCodeSequence=code(c), NumericValue=v) for c, v in measured.items()]
    dataset = item(
        SOPClassUID=kind,
        SOPInstanceUID="1.2.3",
        AcquisitionDateTime="20210304131415",
        PatientName=NAME,
        PatientBirthDate="19570829",
        PatientSex="F",
        WaveformAnnotationSequence=[*notes, item(UnformattedTextValue=NAME)],
        WaveformSequence=groups,
    )
    dataset.file_meta = pydicom.FileMetaDataset(item(TransferSyntaxUID=syntax))
    pydicom.dcmwrite(file := io.BytesIO(), dataset, enforce_file_format=True)
    return file.getvalue()


def aecg_set(
    samples=EIGHT,
    names=EIGHT_LEADS,
    head='"20210304131415.000"',
    scale='<origin value="0" unit="uV"/><scale value="5" unit="uV"/>',
):
    kind = "TIME_RELATIVE" if "unit" in head else "TIME_ABSOLUTE"
    values = {kind: f'<head value={head}/><increment value="0.002" unit="s"/>'}
    for name, column in zip(names, samples.T, strict=True):
        values[f"MDC_ECG_LEAD_{name}"] = f"{scale}<digits>{' '.join(map(str, column))}</digits>"
    sequences = "\n".join(
        f'<component><sequence><code code="{key}"/><value>{value}</value></sequence></component>'
        for key, value in values.items()
    )
    return f"<component><sequenceSet>{sequences}</sequenceSet></component>"


def aecg(sets=None):
    measured = {"TIME_PD_PR": '"160" unit="ms"', "TIME_PD_QT": '"0.4" unit="s"'}
    measured["ANGLE_QRS_FRONT"] = '"-30" unit="deg"'
    notes = "".join(
        f'<component><annotation><code code="MDC_ECG_{key}"/><value value={value}/>'
        "</annotation></component>"
        for key, value in measured.items()
    )
    return f"""<?xml version="1.0" encoding="utf-8"?>
<!-- <RestingECG> {NAME} -->
<AnnotatedECG xmlns="urn:hl7-org:v3">
<effectiveTime><center value="20210304131415"/></effectiveTime>
<componentOf><subjectDemographicPerson><name>{NAME} Müller</name>
<administrativeGenderCode code="F"/><birthTime value="19570829"/></subjectDemographicPerson>
</componentOf><component><series><code code="RHYTHM"/>
<derivation><derivedSeries><code code="REPRESENTATIVE_BEAT"/>{aecg_set(MEDIAN)}</derivedSeries>
</derivation>{sets or aecg_set()}<subjectOf><annotationSet>{notes}</annotationSet></subjectOf>
</series></component></AnnotatedECG>""".encode()


def tags(**fields):
    return "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())


def muse(samples=EIGHT):
    def lead(name, values):
        content = values.astype("<i2").tobytes()
        fields = tags(
            LeadSampleCountTotal=len(values),
            LeadAmplitudeUnitsPerBit="5.00",
            LeadAmplitudeUnits="MICROVOLTS",
            LeadID=name,
            LeadDataCRC32=zlib.crc32(content),
            WaveFormData=base64.encodebytes(content).decode(),
        )
        return tags(LeadData=fields)

    def waveform(kind, values):
        leads = "".join(map(lead, EIGHT_LEADS, values.T))
        return tags(Waveform=tags(WaveformType=kind, SampleBase=50, SampleExponent=1) + leads)

    described = tags(
        PatientDemographics=tags(
            DateofBirth="08-29-1957", Gender="FEMALE", PatientLastName=f"{NAME} Müller"
        ),
        TestDemographics=tags(AcquisitionTime="13:14:15", AcquisitionDate="03-04-2021"),
        RestingECGMeasurements=tags(PRInterval=160, QTInterval=400, RAxis=-30, PAxis=-32768),
        Diagnosis=tags(DiagnosisStatement=NAME),
    )
    body = tags(RestingECG=described + waveform("Median", MEDIAN) + waveform("Rhythm", samples))
    head = '<?xml version="1.0" encoding="ISO-8859-1"?><!DOCTYPE RestingECG SYSTEM "restecg.dtd">'
    return (head + body).encode("latin-1")


def packed_bits(bits):
    return np.packbits(np.frombuffer(bits.encode(), "u1") & 1).tobytes()


def lzw(content):
    table, codes, string = {bytes([n]): n for n in range(256)}, [], b""
    for byte in content:
        if (longer := string + bytes([byte])) not in table:
            codes.append(table[string])
            if len(table) < 1023:
                table[longer] = len(table)
            longer = longer[-1:]
        string = longer
    return packed_bits("".join(f"{n:010b}" for n in (*codes, table[string], 1023)))


def xli(values):
    bends = (-np.diff(values, 2)).astype(np.int16)
    codes = np.concatenate([values[:2], bends[1:] + 64, [0]]).astype(">i2")
    packed = lzw(codes.view("u1").reshape(-1, 2).T.tobytes())
    return struct.pack("<Ihh", len(packed), 1, bends[0]) + packed


def sierra(samples=None, version="1.04", compression="XLI"):
    leads = (twelve() if samples is None else samples).T.astype(np.int64)
    one, two, three, avr, avl, avf, *chest = leads
    limbs = [two - one - three, -avr - (one + two) // 2]
    limbs += [(one - three) // 2 - avl, (two + three) // 2 - avf]
    content = leads.astype("<i2").tobytes()
    if compression:
        content = b"".join(map(xli, [one, two, *limbs, *chest]))
    if version == "1.04":
        acquired = ""
        stated = f'compression="{compression}" samplespersecond="500" resolution="5" '
        stated += f'numberofleads="12" leadlabels="{" ".join(TWELVE_LEADS)}"'
    else:
        acquired = tags(samplingrate=500, signalresolution=5, acquisitiontype="STD-12")
        acquired += tags(numberchannelsvalid=12)
        stated = f'compressflag="{bool(compression)}" compressmethod="XLI"'
    patient = tags(name=NAME, age=tags(dateofbirth="1957-08-29"), sex="Female")
    measured = tags(globalmeasurements=tags(print=160, qtint=400, qrsfrontaxis=-30, qtcb="Failed"))
    return f"""<restingecgdata xmlns="http://www3.medical.philips.com">
<dataacquisition date="2021-03-04" time="13:14:15">{tags(signalcharacteristics=acquired)}
</dataacquisition>{tags(patient=tags(generalpatientdata=patient))}
{tags(interpretations=tags(interpretation=measured))}<waveforms>
<parsedwaveforms dataencoding="Base64" durationperchannel="{2 * len(one)}" {stated}>
{base64.encodebytes(content).decode()}</parsedwaveforms></waveforms></restingecgdata>
""".encode("utf-16" if version == "1.04" else "utf-8")


def default_huffman(values):
    def bits(value):
        if abs(value) <= 8:
            return "1" * abs(value) + "0" + f"{value < 0:d}" * bool(value)
        return (
            f"1111111110{value % 256:08b}"
            if abs(value) < 128
            else f"{'1' * 10}{value % 65536:016b}"
        )

    return packed_bits("".join(map(bits, values.tolist())))


# In the first table 0 is 0, and 10 leads to the second; there 1 comes before any 12-bit value.
OWN_TABLES = struct.pack("<HH", 2, 2) + struct.pack("<BBBhIBBBhI", 1, 1, 1, 0, 0, 2, 2, 0, 2, 1)
OWN_TABLES += struct.pack("<HBBBhI", 1, 1, 13, 1, 0, 1)


def own_huffman(values):
    zeros = int(np.flatnonzero(values)[0])
    return packed_bits("0" * zeros + "10" + "".join(f"1{v % 4096:012b}" for v in values[zeros:]))


def scp(coding="default", differences=2, subtract=False, bimodal=0, interval_us=2000, version=20):
    encode = {"default": default_huffman, "own": own_huffman}.get(coding)

    def waves(samples, flag):
        leads = []
        for column in samples.T:
            values = np.concatenate([column[:differences], np.diff(column, differences)])
            leads.append(encode(values) if encode else values.astype("<i2").tobytes())
        sizes = map(len, leads)
        return struct.pack("<HHBB8H", 5000, interval_us, differences, flag, *sizes) + b"".join(
            leads
        )

    rhythm, zones = EIGHT.copy(), b""
    for peak in (251, 651):  # counted from 1; the median's is its 51st sample
        rhythm[peak - 31 : peak + 90] -= MEDIAN[20:141] * subtract
        zones += struct.pack("<HIII", 0, peak - 30, peak, peak + 90)
    fields = {0: NAME.encode(), 5: struct.pack("<HBB", 1957, 8, 29), 8: b"\x02"}
    fields |= {25: struct.pack("<HBB", 2021, 3, 4), 26: bytes([13, 14, 15]), 255: b""}
    bodies = {
        1: b"".join(struct.pack("<BH", tag, len(value)) + value for tag, value in fields.items()),
        2: {"default": struct.pack("<H", 19999), "own": OWN_TABLES}.get(
            coding if version < 30 else "own"
        ),
        3: bytes([8, 4 + subtract])
        + b"".join(struct.pack("<IIB", 1, len(EIGHT), c) for c in CODES),
        4: struct.pack("<3H", 600, 51, 2) + zones,
        5: waves(MEDIAN, 0),
        6: waves(rhythm, bimodal),
        7: struct.pack("<BBHH5H3h", 1, 0, 29999, 0, 40, 140, 200, 29999, 600, 29999, -30, 29999),
    }

    def with_checksum(content):
        return struct.pack("<H", binascii.crc_hqx(content, 0xFFFF)) + content

    def section(number, body):
        body += bytes(len(body) % 2)
        return with_checksum(
            struct.pack("<HIBB6s", number, 16 + len(body), version, version, b"SCPECG") + body
        )

    sections = {number: section(number, body) for number, body in bodies.items() if body}
    start, pointers = 7 + 16 + 10 * len(sections), b""
    for number, content in sections.items():
        pointers += struct.pack("<HII", number, len(content), start)
        start += len(content)
    return with_checksum(
        struct.pack("<I", start - 1) + section(0, pointers) + b"".join(sections.values())
    )


def ishne(samples=EIGHT, count=None, codes=(5, 6, 11, 12, 13, 14, 15, 16)):
    header, n_leads = bytearray(522) + NAME.encode(), samples.shape[1]
    sizes = len(NAME), count or len(samples), 522, len(header)
    struct.pack_into("<8s2x4i2x40s", header, 0, b"ISHNE1.0", *sizes, NAME.encode())
    struct.pack_into("<14h", header, 128, 2, 0, 29, 8, 1957, 4, 3, 2021, 5, 3, 2021, 13, 14, 15)
    struct.pack_into(f"<{1 + n_leads}h", header, 156, n_leads, *codes)
    struct.pack_into("<12h", header, 206, *[5000] * 12)
    struct.pack_into("<h", header, 272, 500)
    struct.pack_into("<H", header, 8, binascii.crc_hqx(header[10:], 0xFFFF))
    return bytes(header) + samples.astype("<i2").tobytes()


def tag(number, value):
    size = bytes([len(value)]) if len(value) < 128 else b"\x84" + len(value).to_bytes(4)
    return (bytes([number]) if isinstance(number, int) else number) + size + value


def mfer(order=">", block=100, dtype="i2", frames=((None, EIGHT),), more=b""):
    """`frames` are a first sample, or None, and samples."""
    content = tag(0x40, b"MFR Standard 12 leads ECG".ljust(32)) + tag(1, bytes([order == "<"]))
    content += tag(0x81, NAME.encode()) + tag(0x84, b"\x02")
    content += tag(0x83, struct.pack(f"{order}BHHBB", 0, 0, 1957, 8, 29))
    content += tag(0x85, struct.pack(f"{order}H5B", 2021, 3, 4, 13, 14, 15))
    content += tag(8, b"\x01") + tag(0x0A, bytes([{"i2": 0, "i4": 2, "f4": 7}[dtype]]))
    content += tag(0x0B, b"\x01\xfd\x02") + tag(0x0C, struct.pack(f"{order}BbH", 0, -9, 5000))
    content += tag(4, struct.pack(f"{order}I", block)) + tag(5, b"\x08")
    content += b"".join(tag(bytes([0x3F, n]), tag(9, bytes([c]))) for n, c in enumerate(CODES))
    content += more
    for first, samples in frames:
        content += b"" if first is None else tag(7, struct.pack(f"{order}I", first))
        blocks = samples.reshape(-1, block, 8).transpose(0, 2, 1)
        content += tag(0x1E, blocks.astype(order + dtype).tobytes())
    return content + b"\x80\0"


def biopac(channels=None, revision=45, order="<", compressed=False, markers=b""):
    """`channels` are a name, units, samples and a divider of 1000 Hz."""
    if channels is None:
        channels = [("Resp", "Volts", np.linspace(0, 1, 150), 16)]
        channels += [(n, "mV", lead, 2) for n, lead in zip(EIGHT_LEADS, EIGHT.T, strict=True)]
    is_new, header = revision > 60, bytearray(2500)
    struct.pack_into(f"{order}iih4xd", header, 2, revision, len(header), len(channels), 1.0)
    struct.pack_into(f"{order}i", header, 972 if is_new else 1936, compressed)
    if revision >= 124:
        struct.pack_into(f"{order}h", header, 2398, 1)
        header += struct.pack(f"{order}i36x", 40)
    types, streams, samples = b"", b"", []
    for position, (name, units, values, divider) in enumerate(channels):
        own, dtype = bytearray(260), "f8" if values.dtype.kind == "f" else "i2"
        fields = 260, name.encode(), units.encode(), len(values), 0.005, 0
        struct.pack_into(f"{order}i2x40s22x20sidd", own, 0, *fields)
        struct.pack_into(f"{order}h", own, 152 if is_new else 250, divider)
        header += own
        types += struct.pack(f"{order}hh", *((8, 1) if dtype == "f8" else (2, 2)))
        stream = zlib.compress(plain := values.astype(f"<{dtype}").tobytes())
        sizes = len(name), len(units), len(plain), len(stream)
        streams += struct.pack(f"{order}44x4i", *sizes) + (name + units).encode() + stream
        stored = values.astype(order + dtype)[:, None]
        samples += [(n * divider, position, value.tobytes()) for n, value in enumerate(stored)]
    header += struct.pack(f"{order}i4x" if is_new else f"{order}h6x", 8) + types
    notes = markers + NAME.encode()
    return bytes(header) + (
        notes + streams if compressed else b"".join(s for *_, s in sorted(samples)) + notes
    )


def mat(variables=None, **options):
    variables = variables or {"ecg": EIGHT_MV.T, "fs": 500, "patient": NAME}
    scipy.io.savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


def hdf5(variables=None, **storage):
    def put(group, fields):
        for name, value in fields.items():
            if isinstance(value, dict):
                put(group.create_group(name), value)
            else:
                group.create_dataset(name, data=value, **storage)

    with h5py.File(file := io.BytesIO(), "w") as root:
        put(root, variables or {"ecg": EIGHT_MV, "leads": EIGHT_LEADS, "units": "mV", "fs": 500})
    return file.getvalue()


def mat_73(variables):
    """HDF5 as MATLAB lays it out: axes reversed, text as 16-bit codes, and cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            made, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                put(made, key, inner)
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "u2")[:, None]
            made, kind = group.create_dataset(name, data=codes if value else [0, 0]), "char"
            made.attrs.update({} if value else {"MATLAB_empty": 1})
        elif (value := np.atleast_2d(value)).dtype == object:
            store = root.require_group("#refs#")
            references = [[put(store, str(len(store)), cell).ref] for cell in value.ravel()]
            made, kind = group.create_dataset(name, data=references, dtype=h5py.ref_dtype), "cell"
        else:
            kind = "logical" if value.dtype == bool else "double"
            made = group.create_dataset(
                name, data=value.T.astype("u1") if kind == "logical" else value.T
            )
        made.attrs["MATLAB_class"] = np.bytes_(kind)
        return made

    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as root:
        for name, value in variables.items():
            put(root, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM" + file.getvalue()[128:]


def npy(array=EIGHT_MV):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def table(samples_mv=EIGHT_MV):
    titles = ["time (s)", *(f"{name} (mV)" for name in EIGHT_LEADS[: samples_mv.shape[1]])]
    return [titles, *([n / 500, *row] for n, row in enumerate(samples_mv.round(3).tolist()))]


def csv(samples_mv=EIGHT_MV):
    return "".join(",".join(map(str, row)) + "\n" for row in table(samples_mv)).encode()


def xlsx(*sheets):
    book = openpyxl.Workbook(write_only=True)
    for number, rows in enumerate(sheets or [table()]):
        sheet = book.create_sheet(f"{NAME} {number}")
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return file.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


# By the name of the format: its usual extension, and its writer.
CARTS = {"dicom": ("dcm", dicom), "aecg": ("xml", aecg), "muse": ("xml", muse)}
CARTS |= {"sierra": ("xml", sierra), "scp": ("scp", scp), "ishne": ("ecg", ishne)}
CARTS |= {"mfer": ("mwf", mfer)}
WRITERS = CARTS | {"biopac": ("acq", biopac), "mat": ("mat", mat), "npy": ("npy", npy)}
WRITERS |= {"xlsx": ("xlsx", xlsx)}
