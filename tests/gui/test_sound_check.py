import soundfile
from PySide6.QtTest import QTest

from tests.rooms import CROSSED, RATE, talkers


def test_a_source_is_learnt_under_its_name_and_forgotten(person, tmp_path):
    soundfile.write(tmp_path / "ana.wav", talkers(CROSSED)[0], RATE)
    person.open(tmp_path / "ana.wav")
    check = person.window.live.sound_check
    check.present()
    person.face(check)
    assert not check.learn.isEnabled()
    QTest.keyClicks(check.name, "<b>Ana")
    person.until(check.learn.isEnabled)
    person.click(check.learn)
    person.until(check.learnt.count)
    assert check.learnt.item(0).text() == "<b>Ana: heard clearly"
    person.until(lambda: "<b>Ana" in [s.channel.title for s in person.window.mixer.strips.values()])
    check.learnt.setCurrentRow(0)
    person.until(check.forget.isEnabled)
    person.click(check.forget)
    assert person.session.settings.learnt == ()
    check.accept()
