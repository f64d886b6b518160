"""The installer for Windows, which NSIS packs. It is built on Linux."""

from pathlib import Path

from rtsep import __version__
from tools.installers.desktop import HERE, SUFFIXES, compile_launcher, save_icon
from tools.installers.program import remove
from tools.installers.systems import PYTHON, run

_NUMBERS = (*__version__.split(".")[:3], "0")
_RESOURCES = f"""
1 ICON "rtsep.ico"
1 24 "rtsep.manifest"
1 VERSIONINFO FILEVERSION {",".join(_NUMBERS)} PRODUCTVERSION {",".join(_NUMBERS)} {{
    BLOCK "StringFileInfo" {{ BLOCK "040904B0" {{
        VALUE "FileDescription", "rtsep"
        VALUE "ProductName", "rtsep"
        VALUE "ProductVersion", "{__version__}"
    }} }}
    BLOCK "VarFileInfo" {{ VALUE "Translation", 0x409, 1200 }}
}}
"""
_MANIFEST = """<?xml version="1.0" encoding="UTF-8" standalone="yes"?>
<assembly xmlns="urn:schemas-microsoft-com:asm.v1" manifestVersion="1.0">
  <compatibility xmlns="urn:schemas-microsoft-com:compatibility.v1">
    <application><supportedOS Id="{8e0f7a12-bfb3-4fe8-b9a5-48fd50a15a9a}"/></application>
  </compatibility>
  <application xmlns="urn:schemas-microsoft-com:asm.v3"><windowsSettings>
    <longPathAware xmlns="http://schemas.microsoft.com/SMI/2016/WindowsSettings">true</longPathAware>
  </windowsSettings></application>
</assembly>
"""


def _make_launchers(work: Path) -> None:
    """A terminal prefers `rtsep.com`, which has a console, to `rtsep.exe`, which has none."""
    program = work / "program"
    (work / "rtsep.rc").write_text(_RESOURCES, "utf-8")
    (work / "rtsep.manifest").write_text(_MANIFEST, "utf-8")
    library = program / f"libs/python{PYTHON.replace('.', '')}.lib"
    flags = "-municode", "-DMS_WIN64", '-DINTERPRETER="python.exe"', f"-I{program / 'include'}"
    for name, subsystem in (("rtsep.com", "console"), ("rtsep.exe", "windows")):
        linking = work / "rtsep.rc", library, f"-Wl,--subsystem,{subsystem}"
        compile_launcher("x86_64-windows-gnu", work / "launcher.exe", *flags, *linking)
        (work / "launcher.exe").replace(program / name)
    remove(program, ("include", "libs"))


def pack(work: Path, installer: Path, *, quick: bool) -> None:
    save_icon(work / "rtsep.ico")
    _make_launchers(work)
    lines = (f'!insertmacro ${{ACTION}} "{suffix}"' for suffix in SUFFIXES)
    macro = "\n".join(["!macro ForEachSuffix ACTION", *lines, "!macroend", ""])
    (work / "suffixes.nsh").write_text(macro, "utf-8")
    values = {
        "VERSION": __version__,
        "NUMBERS": ".".join(_NUMBERS),
        "INSTALLER": installer,
        "KILOBYTES": sum(p.stat().st_size for p in (work / "program").rglob("*")) // 1024,
    }
    defines = [f"-D{name}={value}" for name, value in values.items()]
    compression = "-XSetCompress off" if quick else "-XSetCompressor /SOLID lzma"
    run("makensis", "-V2", "-WX", "-NOCD", compression, *defines, HERE / "windows.nsi", cwd=work)
