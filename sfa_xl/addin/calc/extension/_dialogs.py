"""The two ways of talking to whoever ran a command: on screen, or through a script's arguments."""

from __future__ import annotations

from typing import Any

import uno

TITLE = "sfa-xl"
# Dialogs are measured in quarters of a character across and eighths down.
WIDTH, MARGIN, LINE, BUTTON = 280, 8, 9, 50
LETTERS_PER_LINE = 70
OK, CANCEL = 1, 2  # com.sun.star.awt.PushButtonType
POSITION = 3  # com.sun.star.awt.PosSize.POS


class Screen:
    def __init__(self, context: Any, frame: Any) -> None:
        self._create = context.ServiceManager.createInstance
        self._window = frame.getContainerWindow()

    def tell(self, message: str) -> None:
        box = self._window.getToolkit().createMessageBox(self._window, "INFOBOX", 1, TITLE, message)
        box.execute()
        box.dispose()

    def ask(self, prompt: str, default: str) -> str | None:
        dialog = self._create("com.sun.star.awt.UnoControlDialog")
        dialog.setModel(self._question(prompt, default))
        dialog.createPeer(self._window.getToolkit(), self._window)
        self._centre(dialog)
        answer = dialog.getControl("answer")
        # Selected, so that typing replaces the last answer and an arrow key keeps it.
        # One that ends in a semicolon is there to be added to.
        start = len(default) if default.endswith("; ") else 0
        answer.setSelection(uno.createUnoStruct("com.sun.star.awt.Selection", start, len(default)))
        try:
            return str(answer.getText()) if dialog.execute() else None
        finally:
            dialog.dispose()

    def _centre(self, dialog: Any) -> None:
        outer, own = self._window.getPosSize(), dialog.getPosSize()
        left, top = (outer.Width - own.Width) // 2, (outer.Height - own.Height) // 3
        dialog.setPosSize(max(left, 0), max(top, 0), 0, 0, POSITION)

    def _question(self, prompt: str, default: str) -> Any:
        model = self._create("com.sun.star.awt.UnoControlDialogModel")

        def add(name: str, kind: str, box: tuple[int, int, int, int], **properties: Any) -> None:
            control = model.createInstance(f"com.sun.star.awt.UnoControl{kind}Model")
            control.PositionX, control.PositionY, control.Width, control.Height = box
            for key, value in properties.items():
                setattr(control, key, value)
            model.insertByName(name, control)

        text = LINE * sum(len(line) // LETTERS_PER_LINE + 1 for line in prompt.split("\n"))
        inner, top = WIDTH - 2 * MARGIN, text + 2 * MARGIN
        cancel, buttons = WIDTH - MARGIN - BUTTON, top + 14 + MARGIN
        model.Title, model.Width, model.Height = TITLE, WIDTH, buttons + 14 + MARGIN
        add("prompt", "FixedText", (MARGIN, MARGIN, inner, text), Label=prompt, MultiLine=True)
        add("answer", "Edit", (MARGIN, top, inner, 14), Text=default)
        ok = (cancel - BUTTON - 4, buttons, BUTTON, 14)
        add("ok", "Button", ok, PushButtonType=OK, DefaultButton=True, Label="OK")
        add(
            "cancel", "Button", (cancel, buttons, BUTTON, 14), PushButtonType=CANCEL, Label="Cancel"
        )
        return model


class Script:
    """Answers prompts from a list, cancelling when it runs out, and collects the messages."""

    def __init__(self, answers: list[str]) -> None:
        self._answers = answers
        self.messages: list[str] = []

    def tell(self, message: str) -> None:
        self.messages.append(message)

    def ask(self, prompt: str, default: str) -> str | None:
        return self._answers.pop(0) if self._answers else None
