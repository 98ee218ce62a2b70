"""ZeroMQ calls for paths with a deadline. pyzmq's own cost microseconds for each use of an enumeration."""

import zmq

POLLIN = int(zmq.POLLIN)
_EVENTS, _RCVMORE, _SNDMORE = int(zmq.EVENTS), int(zmq.RCVMORE), int(zmq.SNDMORE)


def has_message(socket: zmq.Socket) -> bool:
    return bool(int(socket.get(_EVENTS)) & POLLIN)


def receive_parts(socket: zmq.Socket) -> list[bytes]:
    parts = [socket.recv()]
    while socket.get(_RCVMORE):
        parts.append(socket.recv())
    return parts


def send_pair(socket: zmq.Socket, first: bytes, second: bytes) -> None:
    socket.send(first, _SNDMORE)
    socket.send(second)
