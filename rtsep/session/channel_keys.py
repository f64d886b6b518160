"""The keys of the channels that are no source. Every other channel's key is its slot."""

from rtsep.locate.scene import SLOTS

MICROPHONE, SECOND_MICROPHONE, MASTER = SLOTS, SLOTS + 1, SLOTS + 2
MICROPHONES = MICROPHONE, SECOND_MICROPHONE
