"""Makes and inspects small files. The ffmpeg program and mutagen are independent of rtsep."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np

from rtsep.files.changes import Change
from rtsep.files.encoding import Encoding
from rtsep.files.reading import AudioFile
from rtsep.files.writing import Spool, finish
from tests.conftest import need

RATE = 44100
NOISE = "-f lavfi -i anoisesrc=d=3:c=pink:a=0.3:r=44100:seed=1,lowpass=4000,pan=stereo|c0=c0|c1=c0"
PICTURE = "-f lavfi -i testsrc=size=64x48:rate=25:duration=3"


def ffmpeg(arguments):
    need(shutil.which("ffmpeg"), "the ffmpeg program is not installed")
    command = ["ffmpeg", "-v", "error", "-y", *arguments.split()]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def probe(path):
    shown = ["-show_streams", "-show_chapters", "-show_format", "-count_packets"]
    return json.loads(
        subprocess.check_output(["ffprobe", "-v", "error", "-of", "json", *shown, path])
    )


def read(path, seconds=0, **options):
    """The sound, and the notes."""
    with AudioFile(Path(path), **options) as file:
        return np.concatenate(list(file.blocks(seconds))), file.notes


def save(source, target, **change):
    """As an export does, without separating. Return the notes."""
    change, target = Change(**change), Path(target)
    with AudioFile(Path(source)) as file, Spool(target, file.sample_rate, 2) as spool:
        sound = np.concatenate(list(file.blocks()))
        spool.write(np.resize(sound, (round(len(sound) / change.tempo), 2)))
        shape = file.sample_rate, 2, file.depth
        return finish({spool: Encoding(target.suffix, *shape, file, True, change)})[1]
