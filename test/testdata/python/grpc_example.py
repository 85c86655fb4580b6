"""Serves examples/grpc/docs.proto with grpcio, and calls it through a front end.

The server listens on SERVER, and PROXY is the front end. DESCRIPTORS is docs.binpb, and TOKEN_name a user's token.
"""

import os
import queue
import unittest
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, message_factory

FILES = descriptor_pb2.FileDescriptorSet.FromString(Path(os.environ["DESCRIPTORS"]).read_bytes()).file
TYPES = {name.rpartition(".")[2]: kind for name, kind in message_factory.GetMessages(FILES).items()}
METHODS = {method.name: (f"docs.v1.{service.name}", method) for service in FILES[-1].service for method in service.method}
# The library compresses only what gets shorter by it.
LONG_TEXT = "words " * 500


def type_of(full_name: str) -> Any:
    return TYPES[full_name.rpartition(".")[2]]


class Service:
    def __init__(self) -> None:
        self.documents: dict[str, Any] = {}

    def create(self, request: Any, _: Any) -> Any:
        document = TYPES["Document"](id=f"d{len(self.documents)}", title=request.title, text=request.text)
        self.documents[document.id] = document
        return document

    def get(self, request: Any, _: Any) -> Any:
        return self.documents[request.id]

    def find(self, request: Any, context: Any) -> Any:
        for document in self.documents.values():
            if document.title == request.title:
                return document
        context.abort(grpc.StatusCode.NOT_FOUND, "no such title")

    def list(self, *_: Any) -> Any:
        return TYPES["DocumentList"](documents=self.documents.values(), total_size=len(self.documents))

    def checkspelling(self, lines: Iterator[Any], _: Any) -> Iterator[Any]:
        for line in lines:
            yield TYPES["Line"](text=line.text.replace("teh", "the"))

    def pay(self, request: Any, context: Any) -> Any:
        if request.card != "good":
            context.abort(grpc.StatusCode.FAILED_PRECONDITION, "declined")
        return TYPES["Receipt"](id="r1")


def start_server() -> Any:
    # This server compresses its replies so, even for a client that does not accept that.
    server = grpc.server(ThreadPoolExecutor(2), compression=grpc.Compression.Deflate)
    service = Service()
    for name in ["Create", "Get", "Find", "List", "CheckSpelling", "Pay"]:
        service_name, method = METHODS[name]
        wrap = grpc.stream_stream_rpc_method_handler if method.client_streaming else grpc.unary_unary_rpc_method_handler
        handler = wrap(getattr(service, name.lower()), type_of(method.input_type).FromString, type_of(method.output_type).SerializeToString)
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service_name, {name: handler})])
    server.add_insecure_port(os.environ["SERVER"])
    server.start()
    return server


def stub(user: str, name: str) -> Callable[[Any], Any]:
    service_name, method = METHODS[name]
    prepare = CHANNEL.stream_stream if method.client_streaming else CHANNEL.unary_unary
    invoke = prepare(f"/{service_name}/{name}", type_of(method.input_type).SerializeToString, type_of(method.output_type).FromString)
    return lambda request: invoke(request, metadata=[("authorization", "Bearer " + os.environ["TOKEN_" + user])], timeout=120)


def call(user: str, name: str, **fields: Any) -> Any:
    return stub(user, name)(type_of(METHODS[name][1].input_type)(**fields))


class Example(unittest.TestCase):
    def fails(self, code: Any, user: str, name: str, **fields: Any) -> str:
        with self.assertRaises(grpc.RpcError) as caught:
            call(user, name, **fields)
        self.assertEqual(caught.exception.code(), code)
        return caught.exception.details()

    def test_documents(self) -> None:
        plan = call("ana", "Create", project_id="apollo", title="Plan", text=LONG_TEXT)
        secret = call("ben", "Create", project_id="apollo", title="Secret", text=LONG_TEXT)
        self.assertEqual(call("ana", "Get", id=plan.id), plan)
        self.fails(grpc.StatusCode.PERMISSION_DENIED, "ana", "Get", id=secret.id)
        self.assertEqual(call("ana", "List"), TYPES["DocumentList"](documents=[plan]))
        self.assertEqual(call("ben", "Find", title="Secret"), secret)
        for title in ["Secret", "Missing"]:
            self.assertRegex(self.fails(grpc.StatusCode.NOT_FOUND, "ana", "Find", title=title), r"^not found \(decision \w+\)$")

    def test_a_payment(self) -> None:
        self.assertEqual(self.fails(grpc.StatusCode.FAILED_PRECONDITION, "dee", "Pay", invoice_id=7, card="bad"), "declined")
        self.assertEqual(call("dee", "Pay", invoice_id=7, card="good").id, "r1")
        self.fails(grpc.StatusCode.PERMISSION_DENIED, "dee", "Pay", invoice_id=7, card="good")

    def test_a_stream(self) -> None:
        lines: queue.Queue[Any] = queue.Queue()
        corrected = stub("ana", "CheckSpelling")(iter(lines.get, None))
        for _ in range(3):
            lines.put(TYPES["Line"](text="teh end"))
            self.assertEqual(next(corrected).text, "the end")
        lines.put(None)
        self.assertEqual(list(corrected), [])


if __name__ == "__main__":
    SERVER = start_server()
    CHANNEL = grpc.insecure_channel(os.environ["PROXY"], compression=grpc.Compression.Gzip)
    unittest.main()
