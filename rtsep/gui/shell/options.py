"""What a method can be told: a count of sources, a variant, instruments, a model, a strength."""

from pathlib import Path

from PySide6.QtWidgets import QDialog, QGridLayout, QLineEdit, QWidget

from rtsep.engine.settings import MOST_SOURCES, Settings
from rtsep.gui.widgets.basic import Button, Choice, Item, Label, captioned, column, describe, row
from rtsep.gui.widgets.dials import Stepper, StrengthFader
from rtsep.gui.widgets.wording import sentence
from rtsep.methods.registry import METHOD_OF_SUFFIX, METHODS, Method
from rtsep.session.instruments import instrument_names


def has_options(method: Method) -> bool:
    return not method.chooses and bool(method.options or method.variants)


class Options(QDialog):
    def __init__(self, parent: QWidget, name: str, settings: Settings) -> None:
        super().__init__(parent)
        self._name, method = name, METHODS[name]
        self.setWindowTitle(f"Options of {method.title}")
        self.instruments = list(settings.instruments)
        self.steppers: dict[str, Stepper] = {}
        self.count = Choice("Number of sources", "", lambda _: None)
        counts = [(n + 1, str(n + 1), "") for n in range(MOST_SOURCES)]
        self.count.offer([(None, "As many as it finds", ""), *counts])
        self.count.display(settings.sources)
        self.variant = Choice("Variant", "", lambda _: None)
        self.variant.offer((name, name, "") for name in method.variants)
        if settings.variant:
            self.variant.display(settings.variant)
        suffix = method.model_suffix
        usual = f"The path of a file that ends in {suffix}" if suffix else "The usual one"
        self.model = QLineEdit(str(settings.model or ""), placeholderText=usual)
        describe(self.model, "Model", "A model's path or, for demucs, its name")
        self.strength = StrengthFader()
        self.strength.display(100 * settings.strength)
        self.apply = Button("Apply", "Use these options", self.accept, role="primary")
        self.apply.setDefault(True)
        parts: list[Item] = [Label(f"{sentence(method.summary)}.", "dim", wrap=True)]
        if "instruments" in method.options:
            parts.append(captioned("How many of each instrument play?", self._instrument_grid()))
        for wanted, caption, widget in (
            ("sources" in method.options, "Number of sources", self.count),
            (method.variants, "Variant", self.variant),
            ("model" in method.options, "Model", self.model),
            ("strength" in method.options, "Strength against the voice", self.strength),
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

    def ask(self) -> dict[str, object] | None:
        agreed, count, model = self.exec(), self.count.value, self.model.text().strip()
        self.deleteLater()
        if not agreed:
            return None
        meant = METHOD_OF_SUFFIX.get(Path(model).suffix.lower())
        if meant and "model" in METHODS[self._name].options:
            return {"method": meant, "model": model}
        options = {
            "sources": count,
            "instruments": self.instruments,
            "model": model or None,
            "strength": self.strength.value() / 100,
        }
        variant = self.variant.value if self.variant.currentIndex() > 0 else None
        taken = {str(key): options[key] for key in METHODS[self._name].options if key in options}
        return {"method": self._name, "variant": variant, **taken}
