#!/usr/bin/env python3
"""A USP service with one parameter and one command. It needs only Python's standard library.

Usage: usp_lamp.py [SOCKET]. The field numbers are those of TR-369's two .proto files,
usp-record-1-4.proto and usp-msg-1-4.proto in specification/ of github.com/BroadbandForum/usp.
"""
import itertools, random, socket, struct, sys, time

ME, LAMP = "self::lamp", "Device.X_EXAMPLE_Lamp."
SUBSCRIPTION = "Device.LocalAgent.Subscription."
level = 0
subscriptions = {}  # The ID of each, by its path.
numbers = itertools.count(1)


def varint(n):
    return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + varint(n >> 7)


def field(number, *parts):
    """A protocol buffer field: a number, a text, or a message made of other fields."""
    if parts and isinstance(parts[0], int):
        return varint(number << 3) + varint(parts[0])
    data = b"".join(part.encode() if isinstance(part, str) else part for part in parts)
    return varint(number << 3 | 2) + varint(len(data)) + data


def every(data, number):
    """The values of one field in a message."""
    stream = iter(data)

    def read(shift=0):
        byte = next(stream, 0)
        return (byte & 127) << shift | (read(shift + 7) if byte & 128 else 0)

    while tag := read():
        size = read() if tag & 7 == 2 else {1: 8, 5: 4}.get(tag & 7)
        value = read() if size is None else bytes(itertools.islice(stream, size))
        if tag >> 3 == number:
            yield value


def first(data, *path):
    for number in path:
        data = next(every(data, number), b"")
    return data


def settings(item):
    return {first(each, 1).decode(): first(each, 2).decode() for each in every(item, 2)}


def success(path, *parts):
    """One result of a Set, an Add or a Delete."""
    return field(1, field(1, path), field(2, field(2, *parts)))


class Refusal(Exception):
    """A USP error's code and text."""


def get(request):
    values = field(4, field(1, LAMP), field(2, field(1, "Level"), field(2, str(level))))
    return [field(1, field(1, path), values) for path in every(request, 1)]


def get_supported_dm(_request):
    parameter = field(6, field(1, "Level"), field(2, 1), field(3, 9), field(4, 1))
    command = field(4, field(1, "Toggle()"), field(4, 1))
    return [field(1, field(1, LAMP), field(5, field(1, LAMP), parameter, command))]


def set_level(request):
    global level
    values = [settings(item)["Level"] for item in every(request, 2)]
    if not all(value in map(str, range(101)) for value in values):
        raise Refusal(7012, "Level must be from 0 to 100")
    level = int(values[-1])
    updated = field(1, field(1, LAMP), field(3, field(1, "Level"), field(2, str(level))))
    return [success(LAMP, updated) for _ in values]


def operate(request):
    global level
    level = 0 if level else 100
    return [field(1, field(1, first(request, 1)), field(3))]


def subscribe(request):
    values, path = settings(first(request, 2)), f"{SUBSCRIPTION}{next(numbers)}."
    if values["NotifType"] == "ValueChange":
        subscriptions[path] = values["ID"]
    return [success(SUBSCRIPTION, field(1, path))]


def unsubscribe(request):
    path = first(request, 2).decode()
    for each in [each for each in subscriptions if path in (each, f"{SUBSCRIPTION}*.")]:
        del subscriptions[each]
    return [success(path)]


# By the field in Request, which is also that in Response: the handler, and the answer's msg_type.
HANDLERS = {1: (get, 2), 2: (get_supported_dm, 13), 4: (set_level, 5), 5: (subscribe, 9),
            6: (unsubscribe, 11), 7: (operate, 7)}


def answer(request):
    try:
        for number, (handler, msg_type) in HANDLERS.items():
            for fields in every(request, number):
                return msg_type, field(2, field(number, *handler(fields)))
        raise Refusal(7001, "the request is not supported")
    except Refusal as refusal:
        code, text = refusal.args
        return 0, field(3, b"\x0d" + struct.pack("<I", code), field(2, text))


def serve(link):
    stream = link.makefile("rb")

    def write(kind, value):
        link.sendall(b"_USP" + struct.pack(">IBI", len(value) + 5, kind, len(value)) + value)

    def read():
        _, kind, size = struct.unpack(">4xIBI", stream.read(13))
        value = stream.read(size)
        if kind == 2:
            raise OSError(value.decode())
        return value

    def record(content):
        write(3, field(1, "1.4") + field(2, gateway) + field(3, ME) + content)

    def send(msg_id, msg_type, body):
        record(field(7, field(2, field(1, field(1, msg_id), field(2, msg_type)), field(2, body))))

    write(1, ME.encode())
    gateway = read()
    record(field(13))  # The connect record.
    send("register", 19, field(1, field(10, field(2, field(1, LAMP)))))
    while True:
        message, before = first(read(), 7, 2), level
        if request := first(message, 2, 1):
            send(first(message, 1, 1), *answer(request))
        elif refusal := first(message, 2, 3, 2):  # A reload of the gateway brings a new try.
            print("refused:", refusal.decode(), file=sys.stderr)
        for name in subscriptions.values() if level != before else ():
            change = field(4, field(1, f"{LAMP}Level"), field(2, str(level)))
            send(f"notify-{next(numbers)}", 3, field(1, field(8, field(1, name), change)))


while True:
    try:
        with socket.socket(socket.AF_UNIX) as link:
            link.connect(sys.argv[1] if len(sys.argv) > 1 else "/run/usp/broker_controller_path")
            serve(link)
    except (OSError, struct.error) as error:
        print("no connection:", error, file=sys.stderr)
    time.sleep(random.uniform(1, 5))  # R-UDS.5
