"""The lab's names for the qubits."""

import re
from collections.abc import Iterable, Mapping

from adept_actors._text import hint
from adept_actors.circuits import Codes
from adept_actors.errors import TopologyError


class QubitNames:
    """A qubit without a name is called q and its index."""

    def __init__(
        self, given: Mapping[int, str] | None = None, code: Codes | None = None, origin: str = ""
    ) -> None:
        self.given = dict(given or {})
        self._used = set(code.program.qubits) if code else None
        self._index = {f"q{qubit}": qubit for qubit in sorted(self._used or ()) if qubit not in self.given}
        for qubit, name in self.given.items():
            if code and qubit >= code.qubit_count:
                raise TopologyError(
                    f'{origin}: [code] qubit_names: the circuit has no qubit {qubit} ("{name}").'
                )
            if self._index.setdefault(name, qubit) != qubit:
                raise TopologyError(
                    f'{origin}: [code] qubit_names: qubits {self._index[name]} and {qubit} are both called "{name}".'
                )

    def name(self, qubit: int) -> str:
        return self.given.get(qubit) or f"q{qubit}"

    def joined(self, qubits: Iterable[int]) -> str:
        return "-".join(map(self.name, qubits))

    def indices(self, qubits: Iterable[int | str], place: str) -> tuple[int, ...]:
        """From names or indices. Digits in quotes are a name if a qubit has it, and otherwise an index."""
        found = tuple(self._one(qubit, place) for qubit in qubits)
        if len(set(found)) < len(found):
            raise TopologyError(f"{place}: lists a qubit twice.")
        return found

    def _one(self, qubit: int | str, place: str) -> int:
        if isinstance(qubit, str) and qubit not in self._index and not re.fullmatch(r"[0-9]{1,9}", qubit):
            raise TopologyError(f'{place}: there is no qubit "{qubit}".{hint(qubit, self._index)}')
        index = self._index[qubit] if isinstance(qubit, str) and qubit in self._index else int(qubit)
        if self._used is not None and index not in self._used:
            raise TopologyError(f"{place}: the circuit does not use qubit {qubit}.")
        return index
