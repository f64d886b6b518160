"""The structures of CLAP 1.2 that the main thread uses."""

from ctypes import (
    CFUNCTYPE,
    POINTER,
    c_bool,
    c_char,
    c_char_p,
    c_double,
    c_int32,
    c_int64,
    c_uint32,
    c_uint64,
    c_void_p,
)
from typing import Any

from rtsep.plugins.formats.binaries import structure

VERSION = 1, 2, 0
STEPPED, HIDDEN, READ_ONLY = 1, 4, 8  # Of a parameter.
MAIN_PORT = 1
FILE_READABLE, FILE_WRITABLE = 1, 2
IN_FILES, IN_PLUGIN = 0, 1  # Where presets are.

Version = c_uint32 * 3
_Name, _Size = c_char * 256, POINTER(c_uint32)


def _method(result: Any = None, *arguments: Any) -> Any:
    """Its first argument is the object that it belongs to."""
    return CFUNCTYPE(result, c_void_p, *arguments)


Entry = structure(
    version=Version,
    init=CFUNCTYPE(c_bool, c_char_p),
    deinit=c_void_p,
    get_factory=CFUNCTYPE(c_void_p, c_char_p),
)
Descriptor = structure(
    version=Version,
    id=c_char_p,
    name=c_char_p,
    other_texts=c_char_p * 6,
    features=POINTER(c_char_p),
)
Factory = structure(
    count=_method(c_uint32),
    descriptor=_method(POINTER(Descriptor), c_uint32),
    create=_method(c_void_p, c_void_p, c_char_p),
)
Plugin = structure(
    descriptor=c_void_p,
    data=c_void_p,
    init=_method(c_bool),
    destroy=_method(),
    activate=_method(c_bool, c_double, c_uint32, c_uint32),
    deactivate=_method(),
    start_processing=c_void_p,
    stop_processing=c_void_p,
    reset=c_void_p,
    process=c_void_p,
    get_extension=_method(c_void_p, c_char_p),
    on_main_thread=_method(),
)
AudioBuffer = structure(
    rows=c_void_p, double_rows=c_void_p, channels=c_uint32, latency=c_uint32, constant=c_uint64
)
Process = structure(
    steady_time=c_int64,
    frames=c_uint32,
    transport=c_void_p,
    inputs=c_void_p,
    outputs=c_void_p,
    input_count=c_uint32,
    output_count=c_uint32,
    in_events=c_void_p,
    out_events=c_void_p,
)
ParameterInfo = structure(
    id=c_uint32,
    flags=c_uint32,
    cookie=c_void_p,
    name=_Name,
    module=c_char * 1024,
    low=c_double,
    high=c_double,
    default=c_double,
)
PortInfo = structure(
    id=c_uint32, name=_Name, flags=c_uint32, channels=c_uint32, type=c_char_p, pair=c_uint32
)
Window = structure(api=c_char_p, handle=c_void_p)

EXTENSIONS = {
    "clap.params": structure(
        count=_method(c_uint32),
        get_info=_method(c_bool, c_uint32, POINTER(ParameterInfo)),
        get_value=_method(c_bool, c_uint32, POINTER(c_double)),
        value_to_text=_method(c_bool, c_uint32, c_double, c_char_p, c_uint32),
        text_to_value=c_void_p,
        flush=c_void_p,
    ),
    "clap.audio-ports": structure(
        count=_method(c_uint32, c_bool), get=_method(c_bool, c_uint32, c_bool, POINTER(PortInfo))
    ),
    "clap.latency": structure(get=_method(c_uint32)),
    "clap.state": structure(save=_method(c_bool, c_void_p), load=_method(c_bool, c_void_p)),
    "clap.render": structure(needs_real_time=_method(c_bool), set=_method(c_bool, c_int32)),
    "clap.timer-support": structure(on_timer=_method(None, c_uint32)),
    "clap.posix-fd-support": structure(on_fd=_method(None, c_int32, c_uint32)),
    "clap.gui": structure(
        is_api_supported=_method(c_bool, c_char_p, c_bool),
        get_preferred_api=c_void_p,
        create=_method(c_bool, c_char_p, c_bool),
        destroy=_method(),
        set_scale=c_void_p,
        get_size=_method(c_bool, _Size, _Size),
        resizing=c_void_p * 4,
        set_parent=_method(c_bool, POINTER(Window)),
        floating=c_void_p * 2,
        show=_method(c_bool),
        hide=_method(c_bool),
    ),
    **dict.fromkeys(
        ("clap.preset-load/2", "clap.preset-load.draft/2"),
        structure(from_location=_method(c_bool, c_uint32, c_char_p, c_char_p)),
    ),
}

ProviderDescriptor = structure(version=Version, id=c_char_p)
PresetFactory = structure(
    count=_method(c_uint32),
    descriptor=_method(POINTER(ProviderDescriptor), c_uint32),
    create=_method(c_void_p, c_void_p, c_char_p),
)
Provider = structure(
    descriptor=c_void_p,
    data=c_void_p,
    init=_method(c_bool),
    destroy=_method(),
    get_metadata=_method(c_bool, c_uint32, c_char_p, c_void_p),
)
Indexer = structure(version=Version, texts=c_char_p * 4, data=c_void_p, functions=c_void_p * 4)
FileType = structure(name=c_char_p, description=c_char_p, extension=c_char_p)
Location = structure(flags=c_uint32, name=c_char_p, kind=c_uint32, location=c_char_p)
PluginId = structure(abi=c_char_p, id=c_char_p)
