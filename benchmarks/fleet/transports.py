"""A simulated worker's own connection. Requests and replies are dicts, with the names that JSON uses."""

import asyncio
import json
from urllib.parse import urlsplit

import grpc
from google.protobuf.json_format import MessageToDict, ParseDict

from r2service.v1 import optimizer_pb2 as pb

_SERVICE = pb.DESCRIPTOR.services_by_name["OptimizerService"].full_name
_OPTIONS = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]


class CallError(Exception):
    pass


class OverGrpc:
    def __init__(self, address):
        self._channel = grpc.aio.insecure_channel(address, _OPTIONS)

    async def call(self, method, request):
        data = ParseDict(request, getattr(pb, f"{method}Request")()).SerializeToString()
        try:
            reply = await self._channel.unary_unary(f"/{_SERVICE}/{method}")(data)
        except grpc.RpcError as error:
            raise CallError(error.code().name) from None
        return MessageToDict(getattr(pb, f"{method}Response").FromString(reply))

    async def close(self):
        await self._channel.close()


class OverHttp:
    """Keeps its connection for as long as the server does."""

    def __init__(self, url):
        self._url, self._reader, self._writer = urlsplit(url), None, None

    async def call(self, method, request):
        body = json.dumps(request).encode()
        head = (
            f"POST /{_SERVICE}/{method} HTTP/1.1\r\nHost: {self._url.netloc}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n"
        )
        try:
            if self._writer is None or self._reader.at_eof():
                await self.close()
                self._reader, self._writer = await asyncio.open_connection(self._url.hostname, self._url.port)
            self._writer.write(head.encode() + body)
            status, *lines = (await self._reader.readuntil(b"\r\n\r\n")).decode().lower().split("\r\n")
            headers = dict(line.split(": ", 1) for line in lines if line)
            reply = await self._reader.readexactly(int(headers["content-length"]))
        except (OSError, EOFError) as error:
            await self.close()
            raise CallError(type(error).__name__) from None
        if headers.get("connection") == "close":
            await self.close()
        if status.split()[1] != "200":
            raise CallError(status)
        return json.loads(reply)

    async def close(self):
        if self._writer:
            self._writer.close()
        self._writer = None
