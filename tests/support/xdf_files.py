"""Writes XDF files byte by byte from the format's specification, apart from our recorder."""

import struct
from xml.sax.saxutils import escape

import numpy as np

BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
FORMATS = {"float32": "<f4", "double64": "<f8", "int16": "<i2", "int32": "<i4"}


def length(value):
    return struct.pack("<BB", 1, value) if value < 256 else struct.pack("<BI", 4, value)


class XdfBuilder:
    def __init__(self):
        self.data = bytearray(b"XDF:")
        self.formats = {}
        self.chunk(1, b'<?xml version="1.0"?><info><version>1.0</version></info>')

    def chunk(self, tag, content):
        self.data += length(len(content) + 2) + struct.pack("<H", tag) + content

    def stream(self, name, labels, rate_hz, kind="EEG", form="float32", unit="uV", host="lab"):
        number = len(self.formats) + 1
        self.formats[number] = form
        channels = "".join(
            f"<channel><label>{escape(label)}</label><unit>{unit}</unit></channel>"
            for label in labels
        )
        header = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels)}"
            f"</channel_count><nominal_srate>{rate_hz}</nominal_srate><channel_format>{form}"
            f"</channel_format><source_id>id{number}</source_id><hostname>{host}</hostname>"
            f"<desc><channels>{channels}</channels></desc></info>"
        )
        self.chunk(2, struct.pack("<I", number) + header.encode())
        return number

    def samples(self, number, stamps, rows):
        """A stamp of None is left out."""
        content = bytearray(struct.pack("<I", number) + length(len(stamps)))
        for stamp, row in zip(stamps, rows, strict=True):
            content += b"\0" if stamp is None else struct.pack("<Bd", 8, stamp)
            if self.formats[number] == "string":
                content += b"".join(length(len(v.encode())) + v.encode() for v in row)
            else:
                content += np.asarray(row, FORMATS[self.formats[number]]).tobytes()
        self.chunk(3, content)

    def markers(self, stamps, texts, name="Markers", rate_hz=0, **options):
        number = self.stream(name, ["marker"], rate_hz, "Markers", "string", **options)
        self.samples(number, stamps, [[text] for text in texts])
        return number

    def offset(self, number, time_s, offset_s):
        self.chunk(4, struct.pack("<Idd", number, time_s, offset_s))

    def boundary(self):
        self.chunk(5, BOUNDARY)

    def save(self, path):
        path.write_bytes(self.data)
        return path
