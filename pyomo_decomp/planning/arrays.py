"""A planning model as arrays, with the way from its Pyomo components to their rows and columns."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_decomp.core.problem import Indices, LabelledProblem, Vector
from pyomo_decomp.planning.lots import all_switches
from pyomo_decomp.planning.plant import Plant


class ModelArrays:
    """A fixed variable has no column, and a deactivated constraint has no row."""

    def __init__(self, plant: Plant, labelled: LabelledProblem) -> None:
        self.plant, self.labelled, self.problem = plant, labelled, labelled.problem
        self.model: Any = labelled.model
        self._rows = {id(row): at for at, row in enumerate(labelled.constraints)}
        self._columns = {id(variable): at for at, variable in enumerate(labelled.variables)}

    def row(self, constraint: Any) -> int | None:
        return self._rows.get(id(constraint))

    def column(self, variable: Any) -> int | None:
        return self._columns.get(id(variable))

    def rows(self, constraints: Iterable[Any]) -> Indices:
        return np.array([at for at in map(self.row, constraints) if at is not None], dtype=int)

    def columns(self, variables: Iterable[Any]) -> Indices:
        return np.array([at for at in map(self.column, variables) if at is not None], dtype=int)

    @cached_property
    def switches(self) -> Indices:
        """Three rows: the column of each set-up or order binary, that of its quantity, and the row that links them."""
        found = []
        for switches in all_switches(self.plant):
            quantity, link = self.model.component(switches.quantity), self.model.component(switches.link)
            for key, binary in self.model.component(switches.binary).items():
                places = self.column(binary), self.column(quantity[key]), self.row(link[key])
                if None not in places:
                    found.append(places)
        return np.array(found, dtype=int).reshape(-1, 3).T

    def load(self, point: Vector) -> None:
        load_values(self.labelled, point)


def load_values(labelled: LabelledProblem, point: Vector) -> None:
    for variable, number in zip(labelled.variables, (point + 0.0).tolist(), strict=True):
        variable.set_value(number, skip_validation=True)
