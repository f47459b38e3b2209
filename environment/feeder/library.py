"""All that touches power-grid-model, whose units are W, var, V between lines, and ohms for a whole line."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import power_grid_model as pgm

from ..arrays import Flags, Floats
from ..errors import refuse
from .circuit import WINDINGS, Circuit

IDEAL_SOURCE_VA = 1e20
TOLERANCE_PU = 1e-9
MAX_ITERATIONS = 200

Outputs = dict[str, dict[str, Floats]]


class LibraryModel:
    """A circuit with a load at each point. A pickled one crashes the process that loads it, so none can be made."""

    def __init__(self, circuit: Circuit, by_phase: bool) -> None:
        self.by_phase, self._load = by_phase, "asym_load" if by_phase else "sym_load"
        try:
            self._model = pgm.PowerGridModel(_input_data(circuit, self._load), circuit.frequency_hz)
        except RuntimeError as error:  # the base of all its errors
            cause = f"power-grid-model cannot build it ({str(error).splitlines()[0].strip()})"
            raise refuse("", cause, "Check its transformers' windings and clocks") from None
        branch = ["p_from", "p_to", "i_from", "i_to"]
        self._wanted: Any = {"node": ["u_pu", "u_angle"] if by_phase else ["u_pu"]}
        self._wanted |= {"line": branch} if circuit.lines else {}
        self._wanted |= {"transformer": branch} if circuit.transformers else {}

    def __reduce__(self) -> Any:
        raise TypeError("a model of power-grid-model cannot be pickled")

    def solve(self, power_w: Floats, reactive_var: Floats) -> tuple[Outputs, Flags]:
        """Results by case, element and phase, and the cases that converged. The others hold plausible nonsense."""
        loads: Any = {self._load: {"p_specified": power_w, "q_specified": reactive_var}}
        found: Any = self._model.calculate_power_flow(
            symmetric=not self.by_phase,
            error_tolerance=TOLERANCE_PU,
            max_iterations=MAX_ITERATIONS,
            calculation_method=pgm.CalculationMethod.iterative_current,
            update_data=loads,
            output_component_types=self._wanted,
            continue_on_batch_error=True,
        )
        cases = len(power_w)
        converged = np.ones(cases, bool)
        if (error := self._model.batch_error) is not None:
            converged[error.failed_scenarios] = False
        shape = cases, -1, 3 if self.by_phase else 1
        outputs: Outputs = {}
        for kind, columns in self._wanted.items():
            outputs[kind] = {name: found[kind][name].reshape(shape) for name in columns}
        return outputs, converged


def _input_data(circuit: Circuit, load: str) -> Any:
    node = {name: number for number, name in enumerate(circuit.buses)}
    rows: dict[str, Sequence[Mapping[str, Any]]] = {
        "node": [{"u_rated": bus.voltage_v} for bus in circuit.buses.values()],
        "source": [{"node": node[circuit.source], "status": 1, "u_ref": circuit.source_pu, "sk": IDEAL_SOURCE_VA}],
        "line": [_ends(line, node) | _line(line) for line in circuit.lines],
        "transformer": [_ends(each, node) | _transformer(each) for each in circuit.transformers],
        load: [
            {"node": node[point.bus], "status": 1, "type": 0, "p_specified": 0.0, "q_specified": 0.0}
            for point in circuit.points
        ],
    }
    data, first_id = {}, 0
    for kind, own in rows.items():
        if own:
            array = data[kind] = pgm.initialize_array(pgm.DatasetType.input, pgm.ComponentType(kind), len(own))
            array["id"] = first_id + np.arange(len(own))
            first_id += len(own)
            for key in own[0]:
                array[key].T[...] = [row[key] for row in own]  # a load by phase has a column for each
    return data


def _ends(branch: Any, node: Mapping[str, int]) -> dict[str, Any]:
    return {"from_node": node[branch.from_bus], "to_node": node[branch.to_bus], "from_status": 1, "to_status": 1}


def _line(line: Any) -> dict[str, Any]:
    positive = {"r1": line.r_ohm, "x1": line.x_ohm, "c1": line.c_nf * 1e-9, "tan1": line.loss_tangent}
    return positive | {"r0": line.r0_ohm, "x0": line.x0_ohm, "c0": line.c0_nf * 1e-9, "tan0": 0.0}


def _transformer(transformer: Any) -> dict[str, Any]:
    # A balanced flow does not depend on the windings, which may then be unknown.
    windings, clock = (transformer.windings, transformer.clock) if transformer.windings else (("d", "yn"), 11)
    return {
        "u1": transformer.from_v,
        "u2": transformer.to_v,
        "sn": 1000 * transformer.rating_kva,
        "uk": transformer.impedance_pu,
        "pk": 1000 * transformer.load_loss_kw,
        "i0": max(transformer.no_load_current_pu, transformer.no_load_loss_kw / transformer.rating_kva),
        "p0": 1000 * transformer.no_load_loss_kw,
        "winding_from": WINDINGS.index(windings[0]),
        "winding_to": WINDINGS.index(windings[1]),
        "clock": clock,
        "r_grounding_to": transformer.earthing_ohm[0],
        "x_grounding_to": transformer.earthing_ohm[1],
        **dict.fromkeys(("tap_side", "tap_pos", "tap_min", "tap_max", "tap_nom", "tap_size"), 0),
    }
