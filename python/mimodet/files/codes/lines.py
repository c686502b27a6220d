"""Lines of whole numbers, of which both formats of parity-check matrices are made."""

from __future__ import annotations

import re

MAX_SIDE = 1 << 16
_SEPARATORS = re.compile(r"[\s,;|\"']+")
# MATLAB and NumPy write whole numbers as 3.0000000e+00 unless they are told not to.
_NUMBER = re.compile(r"[+-]?\d{1,20}(\.\d{0,20})?(e[+-]?\d{1,2})?", re.ASCII | re.IGNORECASE)


class Lines:
    """The lines that hold numbers, one after another."""

    def __init__(self, content: str) -> None:
        self._left = [
            (number, cells)
            for number, line in enumerate(content.splitlines(), 1)
            if (cells := _SEPARATORS.sub(" ", re.split("[#%]", line)[0]).split())
        ][::-1]
        self.number = 0

    def error(self, message: str) -> ValueError:
        """Return an error that names the last line taken."""
        return ValueError(f"line {self.number}: {message}")

    def take(self, what: str, lowest: int = 0) -> list[int]:
        """Return the next line's numbers."""
        if not self._left:
            raise self.error(f"the file ends here, before {what}; copy or save it again")
        self.number, cells = self._left.pop()
        for cell in cells:
            if not (_NUMBER.fullmatch(cell) and float(cell).is_integer()) or float(cell) < lowest:
                raise self.error(
                    f"{cell[:40]!r} in {what} is not a whole number of {lowest} or more"
                )
        return [int(float(cell)) for cell in cells]

    def take_exactly(self, count: int, what: str, lowest: int = 0) -> list[int]:
        """Return the next line's numbers, which must be `count`."""
        values = self.take(what, lowest)
        if len(values) != count:
            raise self.error(f"expected {what}, which are {count} numbers, and found {len(values)}")
        return values

    def next_length(self) -> int:
        """Return how many cells the next line has, which is 0 at the end."""
        return len(self._left[-1][1]) if self._left else 0

    def skip_zeros(self) -> None:
        """Pass over the next line if it holds only zeros."""
        if self._left and set(self._left[-1][1]) == {"0"}:
            self._left.pop()

    def finish(self) -> None:
        """Refuse whatever is left."""
        if self._left:
            self.number = self._left[-1][0]
            raise self.error("the matrix has ended, and yet more follows; check the first line")
