"""What a karaoke night needs beside the sound: timed words, the melody, pictures and songs."""
