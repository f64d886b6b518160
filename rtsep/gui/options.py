"""What a method can be told: a count of sources, a variant, instruments or a model."""

from dataclasses import replace
from pathlib import Path

from PySide6.QtWidgets import QDialog, QGridLayout, QLineEdit, QWidget

from rtsep.engine.settings import MOST_SOURCES, Settings
from rtsep.gui.dials import Stepper
from rtsep.gui.edits import takes_count
from rtsep.gui.widgets import Button, Choice, Item, Label, captioned, column, describe, row
from rtsep.gui.wording import sentence
from rtsep.methods.registry import METHOD_SUMMARIES, VARIANTS
from rtsep.methods.whole.bayes.instruments import instrument_names

_MODEL_METHODS = ("stems", "demucs")


def has_options(method: str) -> bool:
    return takes_count(method) or method in (*VARIANTS, *_MODEL_METHODS)


class Options(QDialog):
    def __init__(self, parent: QWidget, settings: Settings) -> None:
        super().__init__(parent)
        self._settings, method = settings, settings.method
        self.setWindowTitle(f"Options of {method}")
        self.instruments = list(settings.instruments)
        self.steppers: dict[str, Stepper] = {}
        self.count = Choice("Number of sources", "", lambda _: None)
        counts = [(n + 1, str(n + 1), "") for n in range(MOST_SOURCES)]
        self.count.offer([(None, "As many as it finds", ""), *counts])
        self.count.display(settings.sources)
        self.variant = Choice("Variant", "", lambda _: None)
        self.variant.offer((name, name, "") for name in VARIANTS.get(method, ()))
        if settings.variant:
            self.variant.display(settings.variant)
        self.model = QLineEdit(str(settings.model or ""), placeholderText="The usual one")
        describe(self.model, "Model", "A model's path or, for demucs, its name")
        self.apply = Button("Apply", "Use these options", self.accept, role="primary")
        self.apply.setDefault(True)
        parts: list[Item] = [Label(f"{sentence(METHOD_SUMMARIES[method])}.", "dim", wrap=True)]
        if method == "bayes":
            parts.append(captioned("How many of each instrument play?", self._instrument_grid()))
        for wanted, caption, widget in (
            (takes_count(method), "Number of sources", self.count),
            (method in VARIANTS, "Variant", self.variant),
            (method in _MODEL_METHODS, "Model", self.model),
        ):
            parts += [captioned(caption, widget)] if wanted else []
        buttons = row(None, Button("Cancel", "Change nothing", self.reject), self.apply)
        self.setLayout(column(*parts, buttons, gap=14, margins=(18, 16)))
        self.setMinimumWidth(400)

    def _instrument_grid(self) -> QGridLayout:
        grid = QGridLayout()
        grid.setHorizontalSpacing(14)
        for index, name in enumerate(dict.fromkeys([*instrument_names(), *self.instruments])):
            stepper = Stepper(name, lambda way, name=name: self._step(name, way))  # type: ignore[misc]
            self.steppers[name] = stepper
            grid.addWidget(Label(sentence(name.replace("-", " "))), index // 2, index % 2 * 2)
            grid.addWidget(stepper, index // 2, index % 2 * 2 + 1)
        self._step("", 0)
        return grid

    def _step(self, name: str, way: int) -> None:
        if way:
            (self.instruments.append if way > 0 else self.instruments.remove)(name)
        room = MOST_SOURCES - len(self.instruments)
        for each, stepper in self.steppers.items():
            count = self.instruments.count(each)
            stepper.display(str(count or "\N{EN DASH}"), count, 0, count + room)
        self.apply.setEnabled(bool(self.instruments))

    def ask(self) -> Settings | None:
        agreed, count, model = self.exec(), self.count.value, self.model.text().strip()
        self.deleteLater()
        if not agreed:
            return None
        return replace(
            self._settings,
            sources=count if isinstance(count, int) else None,
            variant=str(self.variant.value) if self.variant.currentIndex() > 0 else None,
            instruments=tuple(self.instruments),
            model=Path(model) if model else None,
        )
