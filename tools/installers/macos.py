"""The installer for macOS: a package for the user's own home, which Apple's tools pack.

Nobody has run it yet.
"""

import plistlib
import shutil
from pathlib import Path

from rtsep import __version__
from tools.installers.desktop import SUFFIXES, compile_launcher, save_icon
from tools.installers.program import remove
from tools.installers.systems import OLDEST_MACOS, PYTHON, run

_FOLDER = "Applications/rtsep"
_PLUGINS = "Library/Audio/Plug-Ins"
_PROPERTIES = {
    "CFBundleExecutable": "rtsep",
    "CFBundleIconFile": "rtsep.icns",
    "CFBundleIdentifier": "rtsep.app",
    "CFBundleName": "rtsep",
    "CFBundlePackageType": "APPL",
    "CFBundleShortVersionString": __version__,
    "CFBundleVersion": __version__,
    "CFBundleDocumentTypes": [
        {
            "CFBundleTypeName": name,
            "CFBundleTypeExtensions": [suffix[1:] for suffix in suffixes],
            "CFBundleTypeRole": "Editor",
            "LSHandlerRank": rank,
        }
        for name, suffixes, rank in (
            ("rtsep remix", [".rtsep"], "Owner"),
            ("Song", SUFFIXES, "Alternate"),
        )
    ],
    "LSMinimumSystemVersion": OLDEST_MACOS,
    "NSHighResolutionCapable": True,
    "NSMicrophoneUsageDescription": "rtsep listens when you sing, or split a live input.",
    "NSLocalNetworkUsageDescription": "Phones on your network can choose songs.",
}
_AFTER_INSTALLING = f"""#!/bin/sh
# Whatever this leaves undone, the app compiles when it is first opened.
"$2/{_FOLDER}/rtsep.app/Contents/MacOS/rtsep" compile || true
"""
_UNINSTALLER = f"""#!/bin/sh
printf 'Remove rtsep, its plugins and its downloads? Your own files stay. [y/N] '
read -r answer
case $answer in [yY]*) ;; *) exit 0 ;; esac
if pkgutil --volume "$HOME" --forget rtsep.plugins >/dev/null 2>&1; then
  rm -rf "$HOME/{_PLUGINS}/VST3/rtsep-stems.vst3" "$HOME/{_PLUGINS}/VST3/rtsep-position.vst3"
  rm -rf "$HOME/{_PLUGINS}/LV2/rtsep.lv2"
fi
pkgutil --volume "$HOME" --forget rtsep.app >/dev/null 2>&1
rm -rf "$(dirname "$0")/rtsep.app" "$HOME/Library/Caches/rtsep"
rm "$0"
rmdir "$(dirname "$0")" 2>/dev/null
echo "rtsep is removed."
"""
_DISTRIBUTION = f"""<?xml version="1.0" encoding="utf-8"?>
<installer-gui-script minSpecVersion="2">
  <title>rtsep</title>
  <license file="LICENSE.txt"/>
  <options customize="allow" hostArchitectures="arm64"/>
  <domains enable_currentUserHome="true" enable_localSystem="false" enable_anywhere="false"/>
  <volume-check><allowed-os-versions><os-version min="{OLDEST_MACOS}"/></allowed-os-versions>
  </volume-check>
  <choices-outline><line choice="app"/><line choice="plugins"/></choices-outline>
  <choice id="app" title="rtsep" enabled="false"><pkg-ref id="rtsep.app"/></choice>
  <choice id="plugins" title="VST3 and LV2 plugins"><pkg-ref id="rtsep.plugins"/></choice>
  <pkg-ref id="rtsep.app">app.pkg</pkg-ref>
  <pkg-ref id="rtsep.plugins">plugins.pkg</pkg-ref>
</installer-gui-script>
"""


def _write_script(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")
    path.chmod(0o755)


def lay_out(work: Path) -> None:
    """`app` and `plugins` become two trees, each of which starts at the user's home."""
    contents = work / "app" / _FOLDER / "rtsep.app/Contents"
    for name in ("MacOS", "Resources"):
        (contents / name).mkdir(parents=True)
    (work / "resources").mkdir()
    shutil.copy(work / "program/LICENSE.txt", work / "resources")
    program = (work / "program").replace(contents / "Resources/program")
    compile_launcher(
        f"aarch64-macos.{OLDEST_MACOS}",
        contents / "MacOS/rtsep",
        f'-DINTERPRETER="../Resources/program/bin/python{PYTHON}"',
        f"-I{program}/include/python{PYTHON}",
        program / f"lib/libpython{PYTHON}.dylib",
        "-Wl,-rpath,@executable_path/../Resources/program/lib",
    )
    remove(program, ["include"])
    save_icon(contents / "Resources/rtsep.icns")
    (contents / "Info.plist").write_bytes(plistlib.dumps(_PROPERTIES))
    _write_script(work / "app" / _FOLDER / "Uninstall rtsep.command", _UNINSTALLER)
    _write_script(work / "scripts/postinstall", _AFTER_INSTALLING)
    for bundle in list((work / "plugins").iterdir()):
        folder = work / "plugins" / _PLUGINS / bundle.suffix[1:].upper()
        folder.mkdir(parents=True, exist_ok=True)
        bundle.replace(folder / bundle.name)
    (work / "distribution.xml").write_text(_DISTRIBUTION, "utf-8")


def _build_component(work: Path, name: str, *options: str) -> None:
    """Left alone, Installer would write over any other copy of a bundle that it can find."""
    run("pkgbuild", "--analyze", "--root", name, f"{name}.plist", cwd=work)
    bundles = plistlib.loads((work / f"{name}.plist").read_bytes())
    fixed = {"BundleIsRelocatable": False, "BundleIsVersionChecked": False}
    (work / f"{name}.plist").write_bytes(plistlib.dumps([bundle | fixed for bundle in bundles]))
    identity = "--identifier", f"rtsep.{name}", "--version", __version__
    contents = "--root", name, "--component-plist", f"{name}.plist", "--install-location", "/"
    run("pkgbuild", *identity, *contents, *options, f"{name}.pkg", cwd=work)


def pack(work: Path, installer: Path, *, quick: bool) -> None:
    lay_out(work)
    compression = () if quick else ("--compression", "latest", "--min-os-version", OLDEST_MACOS)
    _build_component(work, "app", "--scripts", "scripts", *compression)
    _build_component(work, "plugins", *compression)
    parts = "--distribution", "distribution.xml", "--resources", "resources"
    run("productbuild", *parts, "--package-path", ".", installer, cwd=work)
