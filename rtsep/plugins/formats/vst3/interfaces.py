"""VST3's interfaces as tables, a way to call a plugin's objects, and a way to offer the host's."""

import ctypes
import functools
import sys
import uuid
from collections.abc import Callable
from ctypes import CFUNCTYPE, POINTER, c_char, c_char_p, c_double, c_uint8, c_uint16, c_void_p
from ctypes import c_int32 as i32
from ctypes import c_int64 as i64
from ctypes import c_uint32 as u32
from dataclasses import dataclass
from typing import Any, ClassVar

from rtsep.plugins.formats.binaries import Keeper, structure

OK, FALSE = 0, 1
NO_INTERFACE = 0x80004002 - (1 << 32) if sys.platform == "win32" else -1
AUDIO, INPUT, OUTPUT = 0, 0, 1
READ_ONLY, HIDDEN, PROGRAM_CHANGE = 1 << 1, 1 << 4, 1 << 15  # Of a parameter.
MONO, STEREO = 1 << 19, 3

Text = c_uint16 * 128
ptr = c_void_p


@dataclass(frozen=True, eq=False)
class Interface:
    id: bytes
    methods: dict[str, tuple[Any, ...]]  # In order: each one's result, then its arguments.


def _interface(id: str, base: Interface | None, **methods: tuple[Any, ...]) -> Interface:
    parsed = uuid.UUID(id)  # On Windows its bytes are in the order of COM.
    inherited = base.methods if base else {}
    return Interface(
        parsed.bytes_le if sys.platform == "win32" else parsed.bytes, inherited | methods
    )


def _takes(*arguments: Any) -> tuple[Any, ...]:
    return i32, *arguments


UNKNOWN = _interface(
    "0000000000000000C000000000000046",
    None,
    query=_takes(ptr, POINTER(ptr)),
    retain=_takes(),
    release=_takes(),
)
_BASE = _interface(
    "22888DDB156E45AE8358B34808190625", UNKNOWN, initialize=_takes(ptr), terminate=_takes()
)
FACTORY = _interface(
    "7A4D811C52114A1FAED9D2EE0B43BF9F",
    UNKNOWN,
    get_factory_info=_takes(ptr),
    count_classes=_takes(),
    get_class_info=_takes(i32, ptr),
    create=_takes(c_char_p, c_char_p, ptr),
)
FACTORY_2 = _interface(
    "0007B650F24B4C0BA464EDB9F00B2ABB", FACTORY, get_class_info_2=_takes(i32, ptr)
)
FACTORY_3 = _interface(
    "4555A2ABC1234E579B12291036878931",
    FACTORY_2,
    get_class_info_unicode=_takes(i32, ptr),
    set_host_context=_takes(ptr),
)
COMPONENT = _interface(
    "E831FF31F2D54301928EBBEE25697802",
    _BASE,
    get_controller_class=_takes(ptr),
    set_io_mode=_takes(i32),
    count_buses=_takes(i32, i32),
    get_bus_info=_takes(i32, i32, i32, ptr),
    get_routing_info=_takes(ptr, ptr),
    activate_bus=_takes(i32, i32, i32, c_uint8),
    set_active=_takes(c_uint8),
    set_state=_takes(ptr),
    get_state=_takes(ptr),
)
PROCESSOR = _interface(
    "42043F99B7DA453CA569E79D9AAEC33D",
    UNKNOWN,
    set_arrangements=_takes(ptr, i32, ptr, i32),
    get_arrangement=_takes(i32, i32, ptr),
    can_process_size=_takes(i32),
    get_latency=_takes(),
    set_up=_takes(ptr),
    set_processing=_takes(c_uint8),
    process=_takes(ptr),
)
CONTROLLER = _interface(
    "DCD7BBE37742448DA874AACC979C759E",
    _BASE,
    set_component_state=_takes(ptr),
    set_state=_takes(ptr),
    get_state=_takes(ptr),
    count_parameters=_takes(),
    get_parameter_info=_takes(i32, ptr),
    to_text=_takes(u32, c_double, ptr),
    from_text=_takes(u32, ptr, ptr),
    to_plain=(c_double, u32, c_double),
    from_plain=(c_double, u32, c_double),
    get_value=(c_double, u32),
    set_value=_takes(u32, c_double),
    set_handler=_takes(ptr),
    create_view=(ptr, c_char_p),
)
CONNECTION = _interface(
    "70A4156F6E6E4026989148BFAA60D8D1", UNKNOWN, connect=_takes(ptr), disconnect=_takes(ptr)
)
VIEW = _interface(
    "5BC32507D06049EAA6151B522B755B29",
    UNKNOWN,
    supports=_takes(c_char_p),
    attached=_takes(ptr, c_char_p),
    removed=_takes(),
    on_wheel=(),
    on_key_down=(),
    on_key_up=(),
    get_size=_takes(ptr),
    on_size=_takes(ptr),
    on_focus=(),
    set_frame=_takes(ptr),
)
FILE_HANDLER = _interface("561E65C913A0496F813A2C35654D7983", UNKNOWN, on_ready=(None, i32))
TIMER_HANDLER = _interface("10BDD94F41424774821FAD8FECA72CA9", UNKNOWN, on_timer=(None,))

# These are the host's.
APPLICATION = _interface(
    "58E595CCDB2D49698B6AAF8C36A664E5",
    UNKNOWN,
    get_name=_takes(ptr),
    create=_takes(ptr, ptr, POINTER(ptr)),
)
HANDLER = _interface(
    "93A0BEA30BD045DB8E890B0CC1E46AC6",
    UNKNOWN,
    begin_edit=_takes(u32),
    perform_edit=_takes(u32, c_double),
    end_edit=_takes(u32),
    restart=_takes(i32),
)
HANDLER_2 = _interface(
    "F040B4B3A36045ECABCDC045B4D5A2CC",
    UNKNOWN,
    set_dirty=_takes(c_uint8),
    request_editor=_takes(ptr),
    begin_group=_takes(),
    end_group=_takes(),
)
MESSAGE = _interface(
    "936F033BC6C047DBBB0882F813C1E613",
    UNKNOWN,
    get_id=(ptr,),
    set_id=(None, c_char_p),
    get_attributes=(ptr,),
)
ATTRIBUTES = _interface(
    "1E5F0AEBCC7F4533A254401138AD5EE4",
    UNKNOWN,
    set_int=_takes(c_char_p, i64),
    get_int=_takes(c_char_p, POINTER(i64)),
    set_float=_takes(c_char_p, c_double),
    get_float=_takes(c_char_p, POINTER(c_double)),
    set_string=_takes(c_char_p, POINTER(c_uint16)),
    get_string=_takes(c_char_p, ptr, u32),
    set_binary=_takes(c_char_p, ptr, u32),
    get_binary=_takes(c_char_p, POINTER(ptr), POINTER(u32)),
)
STREAM = _interface(
    "C3BF6EA2309947529B6BF9901EE33E9B",
    UNKNOWN,
    read=_takes(ptr, i32, POINTER(i32)),
    write=_takes(ptr, i32, POINTER(i32)),
    seek=_takes(i64, i32, POINTER(i64)),
    tell=_takes(POINTER(i64)),
)
FRAME = _interface("367FAF01AFA946938D4DA2A0ED0882A3", UNKNOWN, resize_view=_takes(ptr, ptr))
RUN_LOOP = _interface(
    "18C3536697764F1A9C5B83857A871389",
    UNKNOWN,
    watch_file=_takes(ptr, i32),
    forget_file=_takes(ptr),
    add_timer=_takes(ptr, ctypes.c_uint64),
    remove_timer=_takes(ptr),
)

ClassInfo = structure(
    id=c_uint8 * 16,
    cardinality=i32,
    category=c_char * 32,
    name=c_char * 64,
    flags=u32,
    subcategories=c_char * 128,
    other_texts=c_char * 192,
)
BusInfo = structure(media=i32, direction=i32, channels=i32, name=Text, type=i32, flags=u32)
ParameterInfo = structure(
    id=u32,
    title=Text,
    short_title=Text,
    unit=Text,
    steps=i32,
    default=c_double,
    group=i32,
    flags=i32,
)
ProcessSetup = structure(mode=i32, sample_size=i32, most_frames=i32, sample_rate=c_double)
BusBuffers = structure(channels=i32, silent=ctypes.c_uint64, rows=ptr)
ProcessContext = structure(
    flags=u32,
    sample_rate=c_double,
    frame=i64,
    clocks=i64 * 2,
    beats=c_double * 4,
    tempo=c_double,
    metre=i32 * 2,
    rest=i32 * 5,
)
ProcessData = structure(
    mode=i32,
    sample_size=i32,
    frames=i32,
    input_count=i32,
    output_count=i32,
    inputs=ptr,
    outputs=ptr,
    changes_in=ptr,
    changes_out=ptr,
    events_in=ptr,
    events_out=ptr,
    context=ptr,
)
Rectangle = structure(left=i32, top=i32, right=i32, bottom=i32)


def from_wide(text: Any) -> str:
    return bytes(text).decode("utf-16-le", "replace").partition("\0")[0].strip()


class Foreign:
    """One interface of a plugin's object. Its methods are attributes."""

    def __init__(self, address: int, interface: Interface) -> None:
        self.address, self._interface = address, interface

    def function(self, name: str) -> int:
        table = ptr.from_address(self.address).value or 0
        return ptr.from_address(table + 8 * list(self._interface.methods).index(name)).value or 0

    def __getattr__(self, name: str) -> Any:
        result, *arguments = self._interface.methods[name]
        function = CFUNCTYPE(result, ptr, *arguments)(self.function(name))
        setattr(self, name, method := functools.partial(function, self.address))
        return method

    def as_a(self, interface: Interface) -> "Foreign | None":
        """The caller releases it."""
        status = self.query(interface.id, ctypes.byref(found := ptr()))
        return Foreign(found.value, interface) if status == OK and found.value else None


class Offered:
    """An object of the host's, whose methods have the names in `INTERFACES`. Never for audio.

    It starts with one reference, and lives until the last is released.
    """

    INTERFACES: ClassVar[tuple[Interface, ...]]
    _alive: ClassVar[dict[int, "Offered"]] = {}

    def __init__(self) -> None:
        self._faces = (ptr * len(self.INTERFACES))(*map(_table, self.INTERFACES))
        self.address, self._references = ctypes.addressof(self._faces), 1
        self._addresses = [self.address + 8 * index for index in range(len(self.INTERFACES))]
        self._alive.update(dict.fromkeys(self._addresses, self))

    def query(self, id: int, result: Any) -> int:
        ids = (interface.id for interface in self.INTERFACES)
        faces = dict(zip(ids, self._addresses, strict=True)) | {UNKNOWN.id: self.address}
        result[0] = face = faces.get(ctypes.string_at(id, 16))
        if not face:
            return NO_INTERFACE
        self.retain()
        return OK

    def retain(self) -> int:
        self._references += 1
        return self._references

    def release(self) -> int:
        self._references -= 1
        if not self._references:
            self.close()
            for address in self._addresses:
                del self._alive[address]
        return self._references

    def close(self) -> None:
        """Its last reference has gone."""


_tables = Keeper()


@functools.cache
def _table(interface: Interface) -> int:
    def dispatch(name: str) -> Callable[..., object]:
        def method(address: int, *arguments: object) -> object:
            offered = Offered._alive.get(address)
            return getattr(offered, name)(*arguments) if offered else 0

        return method

    return _tables.pointers(
        _tables.function(dispatch(name), result, ptr, *arguments)
        for name, (result, *arguments) in interface.methods.items()
    )
