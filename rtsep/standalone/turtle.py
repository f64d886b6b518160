"""The text that describes the plugins of an LV2 bundle. `shell/lv2.c` orders the ports alike."""

from collections.abc import Mapping, Sequence

from rtsep.standalone.products import HostParameter, Product

_MINOR_VERSION = 2
"""Raise it by 2 when a plugin gains a port. LV2 takes 0 and odd numbers to mean unreleased."""

_PREFIXES = """\
@prefix doap: <http://usefulinc.com/ns/doap#> .
@prefix foaf: <http://xmlns.com/foaf/0.1/> .
@prefix lv2: <http://lv2plug.in/ns/lv2core#> .
@prefix pg: <http://lv2plug.in/ns/ext/port-groups#> .
@prefix pprops: <http://lv2plug.in/ns/ext/port-props#> .
@prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
@prefix units: <http://lv2plug.in/ns/extensions/units#> .
"""
_MIT = "<https://spdx.org/licenses/MIT>"
_NON_COMMERCIAL = "<https://spdx.org/licenses/CC-BY-NC-SA-4.0>"
_SIDES = ("left", "right")

_OF_KIND = {
    "decibels": ["units:unit units:db"],
    "hertz": ["units:unit units:hz", "lv2:portProperty pprops:logarithmic"],
    "switch": ["lv2:portProperty lv2:integer, lv2:toggled"],
    "bypass": ["lv2:portProperty lv2:integer, lv2:toggled", "lv2:designation lv2:enabled"],
    "choice": ["lv2:portProperty lv2:integer, lv2:enumeration, pprops:causesArtifacts"],
}

_DELAY_PORT = [
    "a lv2:ControlPort, lv2:OutputPort",
    'lv2:symbol "delay_frames"',
    'lv2:name "Delay"',
    "lv2:designation lv2:latency",
    "lv2:portProperty lv2:reportsLatency, lv2:integer, pprops:notOnGUI",
    "lv2:minimum 0",
    "lv2:maximum 65536",
    "units:unit units:frame",
]


def _symbol(title: str) -> str:
    return title.lower().replace(" ", "_")


def _audio_ports(uri: str, title: str, direction: str, optional: Sequence[str]) -> list[list[str]]:
    return [
        [
            f"a lv2:AudioPort, lv2:{direction}Port",
            f'lv2:symbol "{_symbol(title)}_{side}"',
            f'lv2:name "{title} {side}"',
            f"pg:group <{uri}#{_symbol(title)}>",
            f"lv2:designation pg:{side}",
            *(["lv2:portProperty lv2:connectionOptional"] if side in optional else []),
        ]
        for side in _SIDES
    ]


def _control_port(uri: str, parameter: HostParameter) -> list[str]:
    symbol, title, initial = parameter.symbol, parameter.title, parameter.initial
    if parameter.kind == "bypass":
        symbol, title, initial = "enabled", "Enabled", 1
    return [
        "a lv2:ControlPort, lv2:InputPort",
        f'lv2:symbol "{symbol}"',
        f'lv2:name "{title}"',
        f"pg:group <{uri}#{_symbol(parameter.group)}>",
        f"lv2:minimum {parameter.low}",
        f"lv2:maximum {parameter.high}",
        f"lv2:default {initial}",
        *_OF_KIND.get(parameter.kind, []),
        *(
            f'lv2:scalePoint [ rdfs:label "{label}" ; rdf:value {value} ]'
            for value, label in enumerate(parameter.labels)
        ),
    ]


def _group(uri: str, title: str, kinds: str) -> str:
    symbol = _symbol(title)
    return f'<{uri}#{symbol}> a {kinds} ; lv2:symbol "{symbol}" ; lv2:name "{title}" .'


def _describe_plugin(product: Product, uri: str, title: str, outputs: Sequence[str]) -> str:
    ports = [
        *_audio_ports(uri, "Input", "Input", ["right"]),
        *_audio_ports(uri, "Output", "Output", ["right"]),
        _DELAY_PORT,
        *(_control_port(uri, parameter) for parameter in product.parameters),
        *(port for output in outputs for port in _audio_ports(uri, output, "Output", _SIDES)),
    ]
    described = [
        " ;\n        ".join([f"lv2:index {index}", *port]) for index, port in enumerate(ports)
    ]
    statements = [
        "a lv2:Plugin, lv2:MixerPlugin",
        f'doap:name "{title}"',
        f'rdfs:comment "{product.summary}"',
        f"doap:license {_NON_COMMERCIAL if product.has_weights else _MIT}",
        'doap:maintainer [ foaf:name "rtsep" ]',
        f"lv2:minorVersion {_MINOR_VERSION}",
        "lv2:microVersion 0",
        "lv2:optionalFeature lv2:hardRTCapable",
        f"pg:mainInput <{uri}#input>",
        f"pg:mainOutput <{uri}#output>",
        *(f"lv2:port [\n        {port}\n    ]" for port in described),
    ]
    groups = [
        _group(uri, "Input", "pg:StereoGroup, pg:InputGroup"),
        *(_group(uri, name, "pg:StereoGroup, pg:OutputGroup") for name in ("Output", *outputs)),
        *(_group(uri, name, "pg:InputGroup") for name in product.groups),
    ]
    return "\n".join([*groups, f"\n<{uri}>\n    " + " ;\n    ".join(statements) + " .\n"])


def _uris(product: Product) -> list[str]:
    return [product.uri, product.outputs_uri] if product.outputs else [product.uri]


def describe_product(product: Product) -> str:
    parts = [_PREFIXES, _describe_plugin(product, product.uri, product.title, [])]
    if product.outputs:
        title = f"{product.title} (separate outputs)"
        outputs = [f"{name.title()} output" for name in product.outputs]
        parts.append(_describe_plugin(product, product.outputs_uri, title, outputs))
    return "\n".join(parts)


def write_manifest(binaries: Mapping[str, Product]) -> str:
    """`binaries` gives the product in each file."""
    entries = [
        f"<{uri}> a lv2:Plugin ; lv2:binary <{binary}> ; rdfs:seeAlso <{product.name}.ttl> ."
        for binary, product in binaries.items()
        for uri in _uris(product)
    ]
    return "\n".join([_PREFIXES, *entries, ""])
