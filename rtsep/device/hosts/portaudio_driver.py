"""A stream of PortAudio's, whose callback is a C function."""

from typing import Any

from rtsep.device.hosts.device import AbsentDeviceError, Device
from rtsep.device.hosts.driver import Driver, Request
from rtsep.device.hosts.portaudio import WASAPI, Library, bindings
from rtsep.errors import RtsepError

_LONGEST_BUFFER_SECONDS = 5  # PortAudio reports a day's delay for one that is not set.


class PortAudioDriver(Driver):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._library = Library()
        self._stream: Any = None
        self._delays_seconds = [0.0, 0.0]
        self._wasapi: Any = None

    def _refusal(self, reason: str) -> RtsepError:
        return AbsentDeviceError(
            f"Cannot open {self.request}: {reason}. Check that it is connected and free."
        )

    def _check(self, status: int) -> None:
        c, request = self._library.c, self.request
        if status == c.paInvalidSampleRate:
            ends = filter(None, (request.input, request.output))
            rates = " and ".join(dict.fromkeys(f"{d} runs at {d.sample_rate} Hz" for d in ends))
            raise RtsepError(f"{rates}, not {request.sample_rate} Hz. Use the device's own rate.")
        if status < 0:
            raise self._refusal(self._library.text(c.Pa_GetErrorText(status)))

    def _parameters(self, device: Device | None, kind: str, channels: int) -> Any:
        library, rate = self._library, self.request.sample_rate
        if not device:
            return library.ffi.NULL
        present = (d for d in library.devices() if getattr(d, f"{kind}s"))
        number = next((d.number for d in present if str(d) == str(device)), None)
        if number is None:
            raise self._refusal("it has gone")
        lowest = getattr(library.c.Pa_GetDeviceInfo(number), f"defaultLow{kind.title()}Latency")
        frames = self.request.buffer_frames or round(lowest * rate)
        self.buffer_frames, extra = max(self.buffer_frames, frames), library.ffi.NULL
        if device.host == WASAPI:  # Otherwise it takes only the mixer's own rate and channels.
            self._wasapi = self._wasapi or bindings().WasapiSettings(auto_convert=True)
            extra = self._wasapi._streaminfo
        values = number, channels, library.c.paFloat32, frames / rate, extra
        return library.ffi.new("PaStreamParameters *", values)

    def start(self, callback: int, data: int) -> None:
        c, ffi, request = self._library.c, self._library.ffi, self.request
        stream = ffi.new("PaStream **")
        status = c.Pa_OpenStream(
            stream,
            self._parameters(request.input, "input", request.input_channels),
            self._parameters(request.output, "output", request.output_channels),
            request.sample_rate,
            c.paFramesPerBufferUnspecified,  # A fixed size would add a period of delay.
            c.paNoFlag,
            ffi.cast("PaStreamCallback *", callback),
            ffi.cast("void *", data),
        )
        self._check(status)
        self._stream, info = stream[0], c.Pa_GetStreamInfo(stream[0])
        delays = info.inputLatency, info.outputLatency
        self._delays_seconds = [s if s < _LONGEST_BUFFER_SECONDS else 0 for s in delays]
        self._check(c.Pa_StartStream(self._stream))

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream:
            self._library.c.Pa_CloseStream(stream)
        self._library.release()

    @property
    def input_seconds(self) -> float:
        return self._delays_seconds[0]

    @property
    def output_seconds(self) -> float:
        return self._delays_seconds[1]

    @property
    def load(self) -> float:
        return float(self._library.c.Pa_GetStreamCpuLoad(self._stream)) if self._stream else 0
