"""What a live run leaves for the next one of its stream: the baseline, and the open episodes."""

import logging
import math
import time
from pathlib import Path
from urllib.parse import quote

import msgspec
import numpy as np

from dcmstream._core.messages.episode import Episode
from dcmstream._stages.episodes.detector import Learnt

logger = logging.getLogger(__name__)

_FRESH = 600.0  # s, after which there may be another patient in the bed
_MOST_FRAMES = 100  # that stand for the baseline


class _Saved(msgspec.Struct):
    wall_time: float
    montage: str
    episodes: list[Episode]
    channels: tuple[str, ...]
    shape: tuple[int, int, int]
    stride: int  # frames that each stands for
    values: bytes  # little-endian float16


class Checkpoint:
    def __init__(self, folder: Path, stream: str, montage: str) -> None:
        self._path = folder / f"{quote(stream, safe='', errors='replace')}.detector"
        self._montage = montage
        self._failing = False

    def load(self) -> tuple[Learnt | None, list[Episode]]:
        """The baseline is None unless it is recent, and of the same montage."""
        try:
            saved = msgspec.msgpack.decode(self._path.read_bytes(), type=_Saved)
            values = np.frombuffer(saved.values, "<f2").reshape(saved.shape).astype(float)
        except FileNotFoundError:
            return None, []
        except (OSError, ValueError, msgspec.DecodeError) as error:
            logger.warning("Cannot read %s: %s. The detector learns anew.", self._path, error)
            return None, []
        if abs(time.time() - saved.wall_time) > _FRESH or saved.montage != self._montage:
            return None, saved.episodes
        logger.info("The detector keeps its baseline from %s.", self._path)
        return Learnt(saved.channels, values.repeat(saved.stride, axis=0)), saved.episodes

    def save(self, learnt: Learnt, episodes: list[Episode]) -> None:
        stride = math.ceil(len(learnt.values) / _MOST_FRAMES)
        values = learnt.values[::stride].astype("<f2")
        baseline = learnt.channels, values.shape, stride, values.tobytes()
        saved = _Saved(time.time(), self._montage, episodes, *baseline)
        draft = self._path.with_suffix(".draft")
        try:
            draft.write_bytes(msgspec.msgpack.encode(saved))
            draft.replace(self._path)
        except OSError as error:
            if not self._failing:
                logger.error("Cannot write %s: %s. Analysis goes on.", self._path, error.strerror)
            self._failing = True
