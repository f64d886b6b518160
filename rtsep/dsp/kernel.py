"""The numba flags that every compiled function shares, and the ways to compile one."""

import functools
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from rtsep.dsp.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS: dict[str, Any] = {
    "_nrt": False,  # Without numba's runtime, code that allocates does not compile.
    "error_model": "numpy",
    # Not `nnan` or `ninf`: the input guard has to see those values.
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
}


class _Fragment(JITCodeLibrary):
    """A kernel's code, kept only to be linked into its callers.

    numba would optimise it and make machine code of it, and then do both again in each caller, all
    the way up. That doubles the wait on the first run.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def set_env(self, *_: object) -> None:
        pass

    @property
    def codegen(self) -> Any:
        return self if self._finalized else self._codegen


class _FragmentCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Fragment(self.state.targetctx.codegen(), "kernel")
        return super().define_pipelines()


class _Program(JITCodeLibrary):
    """A C function with all of its kernels, which is optimised once, as a whole.

    Loops are vectorised but not unrolled. That would double LLVM's work, to gain 2 % at most.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization, options.slp_vectorization = True, False
        options.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _ProgramCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Program(self.state.targetctx.codegen(), "program")
        self.state.library.enable_object_caching()
        return super().define_pipelines()


class _Kernel(CPUDispatcher):
    def __call__(self, *_: object) -> NoReturn:
        raise TypeError(f"Only compiled code can call {self.py_func.__name__}. See `entry`.")

    def get_call_template(self, args: Any, keywords: Any) -> Any:
        """Compile once for an integer or a truth value, not once for each constant given."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), keywords)


class _Entry(CPUDispatcher):
    def _compilation_chain_init_hook(self) -> None:
        """Other packages' extensions are slow to import. A real compilation loads them itself."""

    def _compile_for_args(self, *arguments: object) -> Any:
        with global_compiler_lock:  # Typing them reads tables that another thread may be filling.
            return super()._compile_for_args(*arguments)


@functools.cache
def _cache(function: Callable[..., Any]) -> KernelCache:
    return KernelCache(function, (_FLAGS, _Fragment, _Program, _Kernel))


def _fragment(function: Function, **flags: bool) -> Function:
    options = (
        _FLAGS | flags | dict.fromkeys(("nopython", "no_cpython_wrapper", "no_cfunc_wrapper"), True)
    )
    return cast(
        Function, _Kernel(function, targetoptions=options, pipeline_class=_FragmentCompiler)
    )


def kernel(function: Function) -> Function:
    """A compiled function that cannot allocate. Only other compiled code can call it."""
    # Unless told, numba would copy `forceinline` from the first caller, and so merge whole trees of
    # kernels into one function, which takes LLVM minutes.
    return _fragment(function, forceinline=False)


def inline(function: Function) -> Function:
    """A kernel that is always merged into its caller, as those in a vectorised loop must be."""
    return _fragment(function, forceinline=True)


def entry(function: Function) -> Function:
    """A kernel that Python can call too. It is cached, and releases the GIL."""
    options = _FLAGS | dict.fromkeys(("nopython", "nogil", "no_cfunc_wrapper"), True)
    dispatcher = _Entry(function, targetoptions=options)
    dispatcher._cache = _cache(function)
    return cast(Function, dispatcher)


_C_FUNCTIONS: dict[int, CFunc] = {}


@functools.cache
def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` with the C calling convention. Its `.address` lasts for the process."""
    compiled: Any = CFunc(
        function, (signature.args, signature.return_type), {}, dict(_FLAGS), _ProgramCompiler
    )
    compiled._cache = _cache(function)
    with global_compiler_lock:
        collecting = gc.isenabled()
        gc.disable()  # The compiler makes millions of objects, and sweeping them is wasted time.
        try:
            compiled.compile()
        finally:
            if collecting:
                gc.enable()
    _C_FUNCTIONS[compiled.address] = compiled
    return compiled


def find_c_function(address: int) -> Any:
    """What `c_function` returned with this address, or None."""
    return _C_FUNCTIONS.get(address)


def needs_compiling(function: Callable[..., Any], signature: Any) -> bool:
    """Whether the cache lacks this C function."""
    return not _cache(function).holds(signature)


@contextmanager
def on_first_compile(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if something has to be compiled, not merely loaded, in this scope."""
    once = functools.cache(announce)

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            once()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:run_pass", Listener()):
        yield
