"""Turns a compiled kernel into an object file for any target, with no Python left in it.

numba keeps a kernel's optimised LLVM code beside its machine code, also in the cache. So nothing is
compiled from Python again: only LLVM's last stage runs, for the target's processor.
"""

import functools
import hashlib
import re
from contextlib import suppress
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from rtsep.errors import RtsepError
from rtsep.standalone.targets import Target
from rtsep.system.checked import read_checked, write_checked
from rtsep.system.folders import cache_folder

_VERSION = 1
"""Raise it when this file makes other code of the same kernel, since it names the cached files."""

_PYTHON_NAME = re.compile(r"_?Py|numba_(gil_|unpickle|do_raise|runtime_build_excinfo)")
"""What numba calls to report an exception. The plugins have nobody to tell."""

_MATH = "a?(sin|cos|tan)h?|atan2|sincos|exp2?|expm1|log(2|10|1p)?|pow|sqrt|hypot|fmod|floor|ceil"
_C_NAME = re.compile(rf"llvm[.].*|({_MATH}|round|rint|trunc|fabs|copysign)f?|mem(cpy|move|set)")


class ExportedKernel:
    """One C function of the engine's."""

    def __init__(self, compiled: Any) -> None:
        self._entry = compiled.native_name
        self._bitcode: bytes = compiled._library._get_module_for_linking().as_bitcode()
        self.title = f"{compiled._pyfunc.__module__}.{compiled._pyfunc.__name__}"
        self.digest = hashlib.sha256(self._bitcode).hexdigest()[:16]

    def symbol(self, processor: str) -> str:
        return re.sub(r"\W", "_", f"{self.title}_{self.digest}_{processor}")

    def object_code(self, target: Target, processor: str) -> bytes:
        """An object file that defines `symbol`, and needs only libc and libm."""
        name = f"{self.symbol(processor)}-{target.llvm_triple}-{llvmlite.__version__}-{_VERSION}"
        path = cache_folder() / "objects" / f"{name}.object"
        if (code := read_checked(path)) is None:
            code = self._emit(target, processor)
            with suppress(OSError):
                write_checked(path, code)
        return code

    def _emit(self, target: Target, processor: str) -> bytes:
        context, machine = llvm.create_context(), _make_machine(target.llvm_triple, processor)
        module = llvm.parse_bitcode(self._bitcode, context)
        if not target.llvm_triple.startswith("x86"):
            _rename_x86_intrinsics(module)
        stubs = llvm.parse_assembly(self._stubs(module), context)
        for each in (module, stubs):
            each.triple, each.data_layout = target.llvm_triple, str(machine.target_data)
        module.get_function(self._entry).linkage = "external"
        module.link_in(stubs)
        for value in (*module.functions, *module.global_variables):
            if value.name == self._entry:
                value.name, value.visibility = self.symbol(processor), "hidden"
            elif not value.is_declaration:
                value.linkage = "internal"
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        module.verify()
        return bytes(machine.emit_object(module))

    def _stubs(self, module: Any) -> str:
        """LLVM code that defines all that the kernel uses and the C library does not have."""
        lines = []
        for value in (*module.functions, *module.global_variables):
            is_foreign = value.is_declaration and not _C_NAME.fullmatch(value.name)
            if (is_foreign and _PYTHON_NAME.match(value.name)) or value.name.startswith("stub."):
                lines.append(_stub(value))
            elif is_foreign or value.name.startswith("numba.dynamic.globals"):
                raise RtsepError(
                    f"A plugin cannot carry {self.title}: it uses {value.name}, which exists only "
                    "in this process."
                )
        return "\n".join(lines)


def _rename_x86_intrinsics(module: Any) -> None:
    """They switch denormals off (`dsp/native.py`), which ARM does not need. Stubs replace them."""
    for function in list(module.functions):
        if function.name.endswith("mxcsr"):
            function.name = f"stub.{function.name}"


def _stub(value: Any) -> str:
    if not value.is_function:
        return f'@"{value.name}" = global i8 0'
    result, _, arguments = str(value.global_value_type).partition(" ")
    returned = "void" if result == "void" else f"{result} zeroinitializer"
    return f'define {result} @"{value.name}"{arguments} {{ ret {returned} }}'


@functools.cache
def _make_machine(triple: str, processor: str) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        backend = llvm.Target.from_triple(triple)
    except RuntimeError:
        raise RtsepError(f"This build of llvmlite cannot make code for {triple}.") from None
    return backend.create_target_machine(processor, opt=3, reloc="pic", codemodel="small")
