"""The plain data and the limits that the faces share with the layers below."""

from rtsep.engine.rules import CONTROLS, HIGHEST_HZ, Move, Region, Rule, keep_vocals
from rtsep.engine.settings import MOST_SOURCES, Settings
from rtsep.files.colours import COLOURS
from rtsep.files.encoding import FORMATS
from rtsep.files.lyrics import Line, Lyrics, Note, read_lyrics, to_lrc
from rtsep.files.lyrics.lrc import clock
from rtsep.files.music_tags import music_tags
from rtsep.files.naming import safe_name, unused_name
from rtsep.files.playlists import SUFFIXES as PLAYLIST_SUFFIXES
from rtsep.files.reading import PIPE
from rtsep.files.remixes import SHORTEST_LOOP_SECONDS, MissingAudioError
from rtsep.files.remixes import SUFFIX as REMIX_SUFFIX
from rtsep.files.transposing import MAX_SEMITONES, MAX_TEMPO, MIN_TEMPO
from rtsep.files.writing import replacing
from rtsep.karaoke.night import Turn
from rtsep.karaoke.pictures import Picture
from rtsep.karaoke.scoring import Singer
from rtsep.karaoke.songbook import Listing
from rtsep.locate.learnt import verdict_on
from rtsep.locate.scene import MAX_REGIONS, MAX_SOURCES, RESIDUAL, SLOTS
from rtsep.plugins.values import to_number
from rtsep.session.selectors import MASTER, MICROPHONE, SECOND_MICROPHONE
from rtsep.session.studio_plans import ConsentError

__all__ = [
    "COLOURS",
    "CONTROLS",
    "FORMATS",
    "HIGHEST_HZ",
    "MASTER",
    "MAX_REGIONS",
    "MAX_SEMITONES",
    "MAX_SOURCES",
    "MAX_TEMPO",
    "MICROPHONE",
    "MIN_TEMPO",
    "MOST_SOURCES",
    "PIPE",
    "PLAYLIST_SUFFIXES",
    "REMIX_SUFFIX",
    "RESIDUAL",
    "SECOND_MICROPHONE",
    "SHORTEST_LOOP_SECONDS",
    "SLOTS",
    "ConsentError",
    "Line",
    "Listing",
    "Lyrics",
    "MissingAudioError",
    "Move",
    "Note",
    "Picture",
    "Region",
    "Rule",
    "Settings",
    "Singer",
    "Turn",
    "clock",
    "keep_vocals",
    "music_tags",
    "read_lyrics",
    "replacing",
    "safe_name",
    "to_lrc",
    "to_number",
    "unused_name",
    "verdict_on",
]
