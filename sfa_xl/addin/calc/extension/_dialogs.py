"""Talking to the user: on screen, or through the arguments of a script that ran a command."""

from __future__ import annotations

import functools
import time
from typing import Any

import uno
import unohelper
from com.sun.star.awt import XActionListener, XKeyHandler, XTopWindowListener
from com.sun.star.sheet import XRangeSelectionListener

TITLE = "sfa-xl"
# Dialogs are measured in quarters of a character across and eighths down.
WIDTH, MARGIN, LINE, BUTTON = 280, 8, 9, 50
WIDE_BUTTON = 68
LETTERS_PER_LINE = 70
OK, CANCEL = 1, 2  # com.sun.star.awt.PushButtonType
YES_NO, YES = 3, 2  # com.sun.star.awt.MessageBoxButtons and MessageBoxResults
POSITION = 3  # com.sun.star.awt.PosSize.POS
ESCAPE = 1281  # com.sun.star.awt.Key
QUIET_SECONDS = 1.0  # quicker work is over before its dialog could be read
POLL_SECONDS = 0.01  # short enough for dragging to feel smooth
PROGRESS_BAR = "private:resource/progressbar/progressbar"


class Screen:
    def __init__(self, context: Any, frame: Any) -> None:
        self._create = context.ServiceManager.createInstance
        self._view = frame.getController()
        self._window = frame.getContainerWindow()
        self._toolkit = self._window.getToolkit()
        self._began: float | None = None
        self._progress: Any = None
        self._cancel = Cancel(self._window)

    def tell(self, message: str) -> None:
        box = self._toolkit.createMessageBox(self._window, "INFOBOX", 1, TITLE, message)
        box.execute()
        box.dispose()

    def confirm(self, question: str) -> bool:
        box = self._toolkit.createMessageBox(self._window, "QUERYBOX", YES_NO, TITLE, question)
        try:
            return bool(box.execute() == YES)
        finally:
            box.dispose()

    def point(self, prompt: str, default: str) -> str | None:
        """Calc's box for a reference shows no prompt and takes one area, so ours leads to it."""
        text = default
        while True:
            dialog = self._dialog(self._question_of_cells(prompt, text))
            pressed = Pressed(dialog)
            for name in ("select", "add"):
                dialog.getControl(name).setActionCommand(name)
                dialog.getControl(name).addActionListener(pressed)
            answer = dialog.getControl("answer")
            answer.setSelection(uno.createUnoStruct("com.sun.star.awt.Selection", 0, len(text)))
            try:
                is_accepted, text = dialog.execute(), str(answer.getText()).strip()
            finally:
                dialog.dispose()
            if not pressed.button:
                return text if is_accepted else None
            pointing = self._pointing()
            if pointing.is_abandoned:
                return None
            if pointing.area:
                is_added = text and pressed.button == "add"
                text = f"{text};{pointing.area}" if is_added else pointing.area

    def _pointing(self) -> Pointing:
        """Calc's box is not modal, so its end has to be waited for."""
        pointing = Pointing()
        self._view.addEventListener(pointing)
        self._view.addRangeSelectionListener(pointing)
        self._view.startRangeSelection(
            properties(Title="Click or drag over the cells", CloseOnMouseRelease=True)
        )
        while not pointing.is_over:
            time.sleep(POLL_SECONDS)
            self._toolkit.processEventsToIdle()
        if not pointing.is_abandoned:
            self._view.removeRangeSelectionListener(pointing)
            self._view.removeEventListener(pointing)
        return pointing

    def ask(self, prompt: str, default: str) -> str | None:
        dialog = self._dialog(self._question(prompt, default))
        answer = dialog.getControl("answer")
        # Selected, so that typing replaces the last answer and an arrow key keeps it.
        # One that ends in a semicolon is there to be added to.
        start = len(default) if default.endswith("; ") else 0
        answer.setSelection(uno.createUnoStruct("com.sun.star.awt.Selection", start, len(default)))
        try:
            return str(answer.getText()) if dialog.execute() else None
        finally:
            dialog.dispose()

    def show_progress(self, text: str) -> bool:
        """Whether the user has cancelled. Calc handles their clicks and keys only in here."""
        if self._began is None:
            self._began = time.monotonic()
            self._toolkit.addKeyHandler(self._cancel)
            # As a modal dialog would, but that does not return until it is closed.
            self._window.setEnable(False)
        if self._progress is None and time.monotonic() - self._began >= QUIET_SECONDS:
            self._progress = self._progress_dialog()
        if self._progress is not None and not self._cancel.is_chosen:
            self._progress.getControl("text").setText(text.replace(f"{TITLE}: ", "", 1))
            self._progress.setVisible(True)
        self._toolkit.processEventsToIdle()
        return self._cancel.is_chosen

    def end_progress(self) -> None:
        if self._began is not None:
            self._toolkit.removeKeyHandler(self._cancel)
            self._window.setEnable(True)
        if self._progress is not None:
            self._progress.dispose()
        self._began = self._progress = None

    def _progress_dialog(self) -> Any:
        model = self._create("com.sun.star.awt.UnoControlDialogModel")
        add = functools.partial(_add, model)
        left, top = WIDTH - MARGIN - BUTTON, 2 * LINE + 2 * MARGIN
        model.Title, model.Width, model.Height = TITLE, WIDTH, top + 14 + MARGIN
        add("text", "FixedText", (MARGIN, MARGIN, WIDTH - 2 * MARGIN, 2 * LINE), MultiLine=True)
        hint = "Cancel or Esc stops this, and leaves the document as it was."
        add("hint", "FixedText", (MARGIN, top + 3, left - 2 * MARGIN, LINE), Label=hint)
        add("cancel", "Button", (left, top, BUTTON, 14), Label="Cancel")
        dialog = self._dialog(model)
        dialog.getControl("cancel").addActionListener(self._cancel)
        dialog.addTopWindowListener(self._cancel)
        return dialog

    def _dialog(self, model: Any) -> Any:
        dialog = self._create("com.sun.star.awt.UnoControlDialog")
        dialog.setModel(model)
        dialog.setVisible(False)
        dialog.createPeer(self._toolkit, self._window)
        outer, own = self._window.getPosSize(), dialog.getPosSize()
        left, top = (outer.Width - own.Width) // 2, (outer.Height - own.Height) // 3
        dialog.setPosSize(max(left, 0), max(top, 0), 0, 0, POSITION)
        return dialog

    def _question(self, prompt: str, default: str) -> Any:
        model = self._create("com.sun.star.awt.UnoControlDialogModel")
        add = functools.partial(_add, model)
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

    def _question_of_cells(self, prompt: str, default: str) -> Any:
        model = self._question(prompt, default)
        top = model.getByName("ok").PositionY
        _add(model, "select", "Button", (MARGIN, top, WIDE_BUTTON, 14), Label="Select cells...")
        left = MARGIN + WIDE_BUTTON + 4
        _add(model, "add", "Button", (left, top, WIDE_BUTTON, 14), Label="Add more cells...")
        return model


def properties(**values: Any) -> tuple[Any, ...]:
    return tuple(
        uno.createUnoStruct("com.sun.star.beans.PropertyValue", Name=name, Value=value)
        for name, value in values.items()
    )


def _add(model: Any, name: str, kind: str, box: tuple[int, ...], **settings: Any) -> None:
    control = model.createInstance(f"com.sun.star.awt.UnoControl{kind}Model")
    control.PositionX, control.PositionY, control.Width, control.Height = box
    for key, value in settings.items():
        setattr(control, key, value)
    model.insertByName(name, control)


class Cancel(unohelper.Base, XActionListener, XKeyHandler, XTopWindowListener):  # type: ignore[misc]
    """Hears the button, the closing of its dialog (as by Esc), and Esc in the document."""

    def __init__(self, window: Any) -> None:
        self._window, self.is_chosen = window, False

    def keyPressed(self, event: Any) -> bool:
        # The source is the outer frame of whichever window has the keyboard.
        if event.KeyCode == ESCAPE and event.Source.isChild(self._window):
            self.is_chosen = True
        return False

    def _choose(self, event: Any) -> None:
        self.is_chosen = True

    def _ignore(self, event: Any) -> bool:
        return False

    actionPerformed = windowClosing = _choose
    windowOpened = windowClosed = windowMinimized = windowNormalized = _ignore
    windowActivated = windowDeactivated = keyReleased = disposing = _ignore


class Pressed(unohelper.Base, XActionListener):  # type: ignore[misc]
    """Closes a dialog, and keeps which button did."""

    def __init__(self, dialog: Any) -> None:
        self._dialog, self.button = dialog, ""

    def actionPerformed(self, event: Any) -> None:
        self.button = event.ActionCommand
        self._dialog.endExecute()

    def disposing(self, event: Any) -> None:
        pass


class Pointing(unohelper.Base, XRangeSelectionListener):  # type: ignore[misc]
    """Hears of the area that was selected, or that the document was closed meanwhile."""

    def __init__(self) -> None:
        self.area, self.is_over, self.is_abandoned = "", False, False

    def done(self, event: Any) -> None:
        self.area, self.is_over = event.RangeDescriptor, True

    def aborted(self, event: Any) -> None:
        self.is_over = True

    def disposing(self, event: Any) -> None:
        self.is_over = self.is_abandoned = True


class CalculationStatus:
    """The status bar, for a worksheet function.

    A frame's own indicator would let Calc handle clicks in the middle of a formula. This is the
    one that Calc itself uses while it calculates.
    """

    def __init__(self, context: Any) -> None:
        self._context = context
        self._bar: Any = None

    def show(self, text: str) -> None:
        desktop = self._context.getByName("/singletons/com.sun.star.frame.theDesktop")
        layout = desktop.getCurrentFrame().LayoutManager
        layout.createElement(PROGRESS_BAR)
        layout.showElement(PROGRESS_BAR)
        self._bar = layout.getElement(PROGRESS_BAR).getRealInterface()
        self._bar.start(text, 0)

    def end(self) -> None:
        if self._bar is not None:
            self._bar.end()


class Script:
    """Answers prompts from a list, cancelling when it runs out, and collects the messages."""

    def __init__(self, answers: list[str]) -> None:
        self._answers = answers
        self.messages: list[str] = []

    def tell(self, message: str) -> None:
        self.messages.append(message)

    def ask(self, prompt: str, default: str) -> str | None:
        return self._answers.pop(0) if self._answers else None

    point = ask

    def confirm(self, question: str) -> bool:
        self.tell(question)
        return self.ask(question, "") == "yes"

    def show_progress(self, text: str) -> bool:
        return False

    def end_progress(self) -> None:
        pass
