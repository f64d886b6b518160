"""A VST3 host that does just what a test says, since the others send no ramps and use one bus."""

import ctypes
from ctypes import POINTER, byref, c_double, c_int32, c_void_p

import numpy as np

from rtsep.plugins.formats.binaries import Keeper, open_library
from rtsep.plugins.formats.vst3 import interfaces
from rtsep.plugins.formats.vst3.host import Stream
from rtsep.plugins.formats.vst3.interfaces import (
    AUDIO,
    OK,
    OUTPUT,
    UNKNOWN,
    Foreign,
    Interface,
    Offered,
)


class Queue(Offered):
    INTERFACES = (
        Interface(
            b"queue",
            UNKNOWN.methods
            | {"get_id": (c_int32,), "count": (c_int32,)}
            | {"get": (c_int32, c_int32, POINTER(c_int32), POINTER(c_double))},
        ),
    )

    def __init__(self, id, points):
        super().__init__()
        self.get_id, self.count, self.points = lambda: id, lambda: len(points), points

    def get(self, index, frame, share):
        frame[0], share[0] = self.points[index]
        return OK


class Changes(Offered):
    INTERFACES = (
        Interface(b"changes", UNKNOWN.methods | {"count": (c_int32,), "get": (c_void_p, c_int32)}),
    )

    def __init__(self, queues):
        super().__init__()
        self.count, self.get = lambda: len(queues), lambda index: queues[index].address


class Handler(Offered):
    INTERFACES = (interfaces.HANDLER,)

    def __init__(self):
        super().__init__()
        self.restarts = []

    def restart(self, flags):
        self.restarts.append(flags)
        return OK


class BareVst3:
    def __init__(self, bundle, rate, active_outputs=()):
        library = open_library(str(bundle))
        library.GetPluginFactory.restype = c_void_p
        factory = Foreign(library.GetPluginFactory(), interfaces.FACTORY_2)
        factory.get_class_info_2(0, byref(info := interfaces.ClassInfo()))
        self.class_id = bytes(info.id)
        made = c_void_p()
        assert factory.create(self.class_id, interfaces.COMPONENT.id, byref(made)) == OK
        self.component = Foreign(made.value, interfaces.COMPONENT)
        self.processor = self.component.as_a(interfaces.PROCESSOR)
        self.controller = self.component.as_a(interfaces.CONTROLLER)
        self.handler = Handler()
        self.controller.set_handler(self.handler.address)
        self.ids = {}
        for index in range(self.controller.count_parameters()):
            self.controller.get_parameter_info(index, byref(info := interfaces.ParameterInfo()))
            self.ids[interfaces.from_wide(info.title)] = info.id
        for index in active_outputs:
            assert self.component.activate_bus(AUDIO, OUTPUT, index, 1) == OK
        assert self.processor.set_up(byref(interfaces.ProcessSetup(0, 0, 1 << 20, rate))) == OK
        self.component.set_active(1)
        self.processor.set_processing(1)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.component.terminate()
        self.processor.release()
        self.controller.release()
        assert self.component.release() == 0

    def block(self, stereo, points=None):
        """Return a `ProcessData`, and (bus, channel, frame). The mix is written over the input."""
        self._kept = kept = Keeper()
        sounds = np.zeros((self.component.count_buses(AUDIO, OUTPUT), 2, len(stereo)), np.float32)
        sounds[0] = stereo.T
        rows = [kept.pointers(row.ctypes.data for row in sound) for sound in sounds]
        buses = kept.address((interfaces.BusBuffers * len(rows))(*((2, 0, row) for row in rows)))
        queues = [Queue(self.ids[title], some) for title, some in (points or {}).items()]
        changes = Changes(queues).address if queues else None
        return interfaces.ProcessData(
            0, 0, len(stereo), 1, len(rows), buses, buses, changes
        ), sounds

    def process(self, stereo, points=None):
        """`points` are (frame, share of the range), by the parameter's title."""
        data, sounds = self.block(stereo, points)
        assert self.processor.process(byref(data)) == OK
        return sounds.transpose(0, 2, 1)

    def shown(self, title):
        id, text = self.ids[title], interfaces.Text()
        self.controller.to_text(id, self.controller.get_value(id), text)
        return interfaces.from_wide(text)

    def type_in(self, title, text):
        wide, share = ctypes.create_string_buffer(text.encode("utf-16-le"), 256), c_double()
        if self.controller.from_text(self.ids[title], wide, byref(share)) == OK:
            self.controller.set_value(self.ids[title], share.value)

    def save(self):
        stream = Stream()
        assert self.component.get_state(stream.address) == OK
        return stream.file.getvalue()

    def load(self, state):
        return self.component.set_state(Stream(state).address) == OK
