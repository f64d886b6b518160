"""Exports in one call, below the session."""

from rtsep.files.exporting import Export, Output, open_for, save_mix, save_sources


def _export(save, audio, settings, out, **options):
    with open_for(audio, settings) as file:
        return save(Export(file, settings, lambda *_: None), Output(**options), out)


def export_mix(audio, settings, out, **options):
    return _export(save_mix, audio, settings, out, **options)


def export_sources(audio, settings, folder, **options):
    return _export(save_sources, audio, settings, folder, **options)
