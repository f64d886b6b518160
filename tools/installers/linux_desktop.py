"""Joins an installed rtsep to a Linux desktop, or removes it. The installed Python runs this."""

import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import platformdirs

_REMIX_TYPE = "application/x-rtsep-remix"
_SONG_TYPES = (
    *("audio/mpeg", "audio/flac", "audio/x-wav", "audio/vnd.wave", "audio/x-aiff", "audio/mp4"),
    *("audio/x-m4b", "audio/aac", "audio/ogg", "audio/x-vorbis+ogg", "audio/x-opus+ogg"),
    *("audio/x-matroska", "audio/x-ms-wma", "audio/x-mpegurl", "video/mp4", "video/quicktime"),
    *("video/x-matroska", "video/webm", "video/x-msvideo", "video/mpeg"),
)
_REMIX_DEFINITION = f"""<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="{_REMIX_TYPE}">
    <comment>rtsep remix</comment>
    <icon name="rtsep"/>
    <glob pattern="*.rtsep"/>
  </mime-type>
</mime-info>
"""


def _quoted(path: Path) -> str:
    """For an entry's Exec. Its rules for strings apply on top of those for arguments."""
    argument = re.sub(r'["`$\\]', r"\\\g<0>", str(path)).replace("%", "%%")
    return '"{}"'.format(argument.replace("\\", "\\\\"))


def _entry(program: Path) -> str:
    return f"""[Desktop Entry]
Type=Application
Name=rtsep
GenericName=Karaoke and remixing
Comment=Take the voice out of any song, or give every instrument a fader
Exec={_quoted(program / "bin/rtsep")} %f
Icon=rtsep
Categories=AudioVideo;Audio;Mixer;
Keywords=karaoke;stems;vocals;remix;
MimeType={";".join((_REMIX_TYPE, *_SONG_TYPES))};
StartupWMClass=rtsep
InitialPreference=0
"""


def _files(program: Path) -> dict[Path, bytes]:
    data = platformdirs.user_data_path()
    return {
        data / "applications/rtsep.desktop": _entry(program).encode(errors="surrogateescape"),
        data / "mime/packages/rtsep.xml": _REMIX_DEFINITION.encode(),
        data / "icons/hicolor/256x256/apps/rtsep.png": (program / "rtsep.png").read_bytes(),
    }


def _links(program: Path, *, plugins: bool) -> dict[Path, Path]:
    links = {Path.home() / ".local/bin/rtsep": program / "bin/rtsep"}
    if plugins:  # ~/.vst3 and ~/.lv2 are named as their bundles end.
        links |= {Path.home() / p.suffix / p.name: p for p in (program / "plugins").iterdir()}
    return links


def _tell_desktop() -> None:
    data = platformdirs.user_data_path()
    for command, folder in (
        ("update-mime-database", data / "mime"),
        ("update-desktop-database", data / "applications"),
    ):
        if shutil.which(command):
            subprocess.run([command, folder], capture_output=True)


def install(program: Path, *, plugins: bool) -> None:
    for path, content in _files(program).items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    for link, target in _links(program, plugins=plugins).items():
        if link.is_symlink() and (not link.exists() or link.resolve() == target.resolve()):
            link.unlink()
        if link.exists():
            print(f"{link} exists already, and was left alone. The new one is {target}")
        else:
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(target)
    _tell_desktop()


def uninstall(program: Path) -> None:
    """Whatever a person may have made stays, even inside the program's own folder."""
    links = _links(program, plugins=True).items()
    ours = [link for link, to in links if link.is_symlink() and link.resolve() == to.resolve()]
    files = list(_files(program))
    for path in (*ours, *files, program.with_name("uninstall")):
        path.unlink(missing_ok=True)
    _tell_desktop()
    shutil.rmtree(platformdirs.user_cache_path("rtsep"), ignore_errors=True)
    shutil.rmtree(program)
    for folder in (program.parent, *(link.parent for link in ours)):
        with suppress(OSError):
            folder.rmdir()
    print("rtsep is removed. Your songs, remixes, recordings and presets are still there.")


if __name__ == "__main__":
    if sys.argv[1] == "install":
        install(Path(__file__).parent, plugins="--plugins" in sys.argv)
    else:
        uninstall(Path(__file__).parent)
