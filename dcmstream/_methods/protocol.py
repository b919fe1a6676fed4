"""What a stream needs of a method. An engine subclasses these, and so gets the defaults."""

from typing import Protocol

from dcmstream._core.messages.fitted import Fitted
from dcmstream._core.work import Mapper, Parts
from dcmstream._preprocessing.preprocessor import Window


class Engine(Protocol):
    """A method with its settings. It holds no state, and travels to workers with each task."""

    tracks: bool = False  # whether it can carry beliefs from window to window
    sheds: bool = False  # whether `analyse` takes a `budget`, and then fits only some pairs

    def parts(self) -> Parts:
        """Return the calls that compile its kernels, if it has any."""
        return Parts([])


class WindowEngine(Engine, Protocol):
    def analyse(self, window: Window, mapper: Mapper) -> Fitted:
        """Fit one window. Costly work goes to `mapper`. It may be called from several threads."""
