"""Servers of the tests' own, on loopback, for injecting faults and for seeing what is sent."""

import contextlib
import json
import socket
import ssl
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import trustme

from dev.processes import HOST


@dataclass
class Received:
    method: str
    target: str
    headers: dict
    body: bytes


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle_any(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        request = Received(self.command, self.requestline.split()[1], self.headers, body)
        self.server.received.append(request)
        self.close_connection = True
        reply = self.server.answer(request)
        if reply == "hang":
            self.connection.recv(1)
            self.server.abandoned.set()
            return
        status, content, *headers = reply
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        usual = {"Content-Type": "application/json", "Content-Length": len(content)}
        for name, value in (usual | {"Connection": "close"} | dict(headers)).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_DELETE = handle_any

    def log_message(self, *_):
        pass


class FakeServer(ThreadingHTTPServer):
    """`answer(request)` gives (status, body, *headers), or "hang"."""

    request_queue_size = 128

    def __init__(self, answer=lambda request: (200, {}), port=0, tls=None):
        super().__init__((HOST, port), _Handler)
        self.answer, self.received, self.connections = answer, [], 0
        self.abandoned = threading.Event()
        self.socket = tls.wrap_socket(self.socket, server_side=True) if tls else self.socket
        self.url = f"{'https' if tls else 'http'}://{HOST}:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def verify_request(self, *_):
        self.connections += 1
        return True

    def handle_error(self, *_):
        pass

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class PrivateCA:
    def __init__(self, folder, name=HOST):
        authority = trustme.CA()
        issued = authority.issue_cert(name)
        self.file, self.certificate = folder / "ca.pem", folder / "server.pem"
        authority.cert_pem.write_to_path(self.file)
        issued.private_key_and_cert_chain_pem.write_to_path(self.certificate)
        self.server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        issued.configure_cert(self.server)
        self.client = ssl.create_default_context(cafile=self.file)


@contextlib.contextmanager
def tls_in_front(port, context, at=0):
    """Puts TLS in front of a real server that was built without it, and yields the new port.

    With no context it only relays.
    """

    def pump(source, target):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def relay(raw):
        with (
            contextlib.suppress(OSError),
            raw,
            context.wrap_socket(raw, server_side=True) if context else raw as outer,
            socket.create_connection((HOST, port)) as inner,
        ):
            back = threading.Thread(target=pump, args=(inner, outer), daemon=True)
            back.start()
            pump(outer, inner)
            back.join()

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=relay, args=[listener.accept()[0]], daemon=True).start()

    with socket.create_server((HOST, at)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1]
        listener.shutdown(socket.SHUT_RDWR)
