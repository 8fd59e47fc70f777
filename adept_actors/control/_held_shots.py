"""Holds what the pieces of a window say about logical errors, until the window is whole."""

from adept_actors.detection import Shots, Tally

MOST_WINDOW_BYTES = 2**22  # of events: about a second of matching
_MOST_BYTES = 16 * MOST_WINDOW_BYTES

Logical = Shots | Tally


class HeldShots:
    """Shots that do not fit are left out. None is saved, so a resumed window may have fewer to decode."""

    def __init__(self) -> None:
        self._pieces: dict[int, list[Logical]] = {}
        self._bytes: dict[int, int] = {}
        self._all_bytes = 0

    def add(self, setting_id: int, piece: Logical) -> None:
        if isinstance(piece, Shots):
            held = self._bytes.get(setting_id, 0)
            room = min(MOST_WINDOW_BYTES - held, _MOST_BYTES - self._all_bytes)
            if piece.events.nbytes > room:
                piece = piece.rows(slice(room // piece.events.shape[1]))
            if not piece.events.size:
                return
            self._bytes[setting_id] = held + piece.events.nbytes
            self._all_bytes += piece.events.nbytes
        self._pieces.setdefault(setting_id, []).append(piece)

    def take(self, setting_id: int) -> list[Logical]:
        self._all_bytes -= self._bytes.pop(setting_id, 0)
        return self._pieces.pop(setting_id, [])
