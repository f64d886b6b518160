"""The manual's examples work, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import soundfile

import rtsep
from rtsep.cli.arguments import make_parser
from tests.signals import RATE, trio

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MIX = trio(1).sum(axis=0)


def examples(language, *pages):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    return [block for page in pages for block in pattern.findall(page.read_text("utf-8"))]


def commands(*pages):
    lines = "\n".join(examples("sh", *pages)).splitlines()
    return [
        shlex.split(line, comments=True)[1:] for line in lines if re.match(r"rtsep [^>|]*$", line)
    ]


def test_every_command_parses():
    named = [words for words in commands(*PAGES) if words and "." not in words[0]]
    assert len(named) > 20
    for words in named:
        assert make_parser().parse_args(words).command == words[0]


@pytest.mark.parametrize(
    "words",
    [
        w
        for w in commands(PAGES[0], *(ROOT / f"docs/{p}.md" for p in ("guide", "plugins")))
        if "-o" in w
    ],
    ids=" ".join,
)
def test_a_command_that_saves_runs(rtsep_command, words):
    source, out = Path(words[1]), Path(words[words.index("-o") + 1])
    if not source.suffix:
        source.mkdir()
    soundfile.write(source if source.suffix else source / "one.wav", MIX, RATE, format="WAV")
    assert rtsep_command(*words)[0] == 0
    assert out.is_file() or any(out.iterdir())


def test_the_examples_of_the_library_run(rtsep_command):
    Path("rtsep-demo").mkdir()
    for name in ("mix", "song"):
        soundfile.write(f"rtsep-demo/{name}.wav", trio().sum(axis=0), RATE)
    names = {"audio": MIX}
    exec("\n".join(examples("python", PAGES[0], ROOT / "docs/library.md")), names)
    assert names["out"].shape == names["block"].shape


def test_the_example_of_a_preset_opens(tmp_path):
    (tmp_path / "p.toml").write_text(examples("toml", ROOT / "docs/formats.md")[0], "utf-8")
    engine = rtsep.Engine(RATE, preset=tmp_path / "p.toml")
    assert engine.master.faults == (None,)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
