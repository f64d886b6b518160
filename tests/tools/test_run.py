"""The launcher's `install`, with a pip that only notes what it was asked."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

from tools import run


@pytest.fixture
def install(tmp_path, monkeypatch):
    def launch(*names, platform="linux", answer=None, pip=lambda: None):
        calls = []
        system = SimpleNamespace(**vars(sys) | {"platform": platform})
        system.argv, system.stdin = ["run.py", "install", *names], SimpleNamespace(isatty=lambda: 1)
        monkeypatch.setattr(run, "sys", system)
        monkeypatch.setattr(run.shutil, "which", lambda _: answer is not None)
        monkeypatch.setattr("builtins.input", lambda question: "3 GB" in question and answer)
        monkeypatch.setattr(run.subprocess, "run", lambda call, **_: calls.append(call) or pip())
        run.main()
        return [" ".join(call[4:]) for call in calls]

    monkeypatch.setattr(run, "ENVIRONMENT", tmp_path)
    monkeypatch.setattr(run.venv, "create", lambda *_, **__: None)
    return launch


@pytest.mark.parametrize(
    ("options", "source"),
    [
        ({}, "/whl/cpu"),
        ({"platform": "win32"}, "/whl/cpu"),
        ({"answer": ""}, "/whl/cpu"),
        ({"answer": "y"}, "/whl/cu130"),
    ],
)
def test_pytorch_is_the_small_build_unless_the_person_agrees(install, options, source):
    torch, project = install("studio", **options)
    assert f"{source} torch==" in torch
    assert project.endswith(".[studio]")
    assert not install("studio")


def test_onnx_needs_no_pytorch_and_a_wrong_name_installs_nothing(install):
    (project,) = install("onnx")
    assert project.endswith(".[onnx]")
    with pytest.raises(SystemExit, match="studio, onnx"):
        install("onnx", "everything")


def test_if_the_small_build_cannot_be_had_the_large_one_is_not_fetched_instead(install):
    tries = []

    def fail():
        tries.append(1)
        raise subprocess.CalledProcessError(1, "pip")

    with pytest.raises(SystemExit, match="needs the network"):
        install("studio", pip=fail)
    assert len(tries) == 1
