"""Where plugins are looked for, and the system's messages on their main thread."""

import os
import threading

from rtsep.plugins import main_thread, search_paths
from rtsep.system import messages


def test_clap_path_adds_to_the_usual_folders_and_the_other_variables_replace_them(
    monkeypatch, tmp_path
):
    own, usual = (os.path.realpath(tmp_path / name) for name in ("own", "usual"))
    for folder in (own, usual):
        os.mkdir(folder)
    monkeypatch.setattr(search_paths, "_usual_folders", lambda _: [usual])
    for variable in ("CLAP_PATH", "LV2_PATH"):
        monkeypatch.setenv(variable, own)
    assert search_paths.search_path("clap") == [own, usual]
    assert search_paths.search_path("lv2") == [own]


def test_the_system_s_messages_are_delivered_while_the_main_thread_is_idle(monkeypatch):
    deliveries = threading.Semaphore(0)
    monkeypatch.setattr(messages, "HAS_MESSAGE_LOOP", True)
    monkeypatch.setattr(messages, "dispatch_messages", deliveries.release)
    monkeypatch.setattr(main_thread, "_loop", loop := main_thread._Loop())
    main_thread.call(lambda: None)
    try:
        assert all(deliveries.acquire(timeout=10) for _ in range(5))
    finally:
        loop.stop()
