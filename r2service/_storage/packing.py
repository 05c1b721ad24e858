"""Records as bytes. Each ends in a checksum, for neither database notices a changed byte inside a value."""

import json
import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from r2service._storage.records import FLOAT, Block, CandidateState, Details, Group, damaged

_SOUND = 0x2144DF1C  # the CRC-32 of any data followed by its own
_BLOCK = struct.Struct("<qIBdI")  # last, size, origin, time, length of the rows


def sealed(data: bytes) -> bytes:
    return data + zlib.crc32(data).to_bytes(4, "little")


def opened(record: bytes) -> bytes:
    if not isinstance(record, bytes) or zlib.crc32(record) != _SOUND:
        raise damaged("a record does not match its checksum")
    return record[:-4]


def _with_header(header: object, data: bytes) -> bytes:
    return sealed(b"%b\n%b" % (to_json(header), data))


def _header_and_data(record: bytes) -> tuple[Any, bytes]:
    header, _, data = opened(record).partition(b"\n")
    return json.loads(header), data


def pack_array(array: NDArray[Any]) -> bytes:
    # The memory order is kept because the rounding of numpy's sums and products depends on it.
    by_column = array.ndim > 1 and array.strides[0] < array.strides[-1]
    return _with_header([array.dtype.str, array.shape, by_column], array.tobytes("F" if by_column else "C"))


def unpack_array(record: bytes) -> NDArray[Any]:
    (dtype, shape, by_column), data = _header_and_data(record)
    return np.frombuffer(data, dtype).reshape(shape, order="F" if by_column else "C")


def pack_group(group: Group) -> bytes:
    # Every format stores the state in the sign of the lease id.
    signed = -max(group.lease_id, 1) if group.state is CandidateState.PARTIAL else group.lease_id
    return _with_header([group.ids, signed, *group[4:]], group.values.astype(FLOAT, copy=False).tobytes())


def unpack_group(record: bytes) -> Group:
    (ids, signed, *rest), data = _header_and_data(record)
    state = (
        CandidateState.LEASED if signed > 0 else CandidateState.PARTIAL if signed else CandidateState.WAITING
    )
    group = Group(ids, np.frombuffer(data, FLOAT).reshape(len(ids), -1), state, abs(signed), *rest)
    return group._replace(details=_details(group.details)) if group.details else group


def _details(parsed: Any) -> Details:
    if isinstance(parsed, list):  # format 1 kept reasons alone, and also those that follow from a NaN
        return {"verdict": dict(parsed)}
    return {name: {int(row): value for row, value in column.items()} for name, column in parsed.items()}


def pack_block(block: Block) -> bytes:
    details = to_json(block.details) if block.details else b""
    return sealed(_BLOCK.pack(*block[:4], len(block.rows)) + block.rows + details)


def unpack_block(record: bytes) -> Block:
    data = opened(record)
    last, size, origin, time, length = _BLOCK.unpack_from(data)
    end = _BLOCK.size + length
    details = _details(json.loads(data[end:])) if len(data) > end else {}
    return Block(last, size, origin, time, data[_BLOCK.size : end], details)
