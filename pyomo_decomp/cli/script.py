"""A Python file that builds a Pyomo model, with the hooks that `pyomo solve` calls in it."""

import inspect
import locale
import logging
import runpy
import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cached_property
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.log import LoggingIntercept

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.solution import Solution
from pyomo_decomp.formats.text import read_text
from pyomo_decomp.plugin.loader import DecompSolutionLoader, import_suffixes
from pyomo_decomp.plugin.reading import ModelReading, read_pyomo
from pyomo_decomp.plugin.records import Figures, add_to_results, results_of
from pyomo_decomp.plugin.registration import NAME
from pyomo_decomp.report.report import Report

_AFTER_SOLVING = ("pyomo_print_results", "pyomo_save_results", "pyomo_postprocess")


class Script:
    """Runs the file and builds its instance. `reading` is that instance as arrays."""

    def __init__(self, path: Path, data: Path | None) -> None:
        if not path.is_file():
            raise InputError(f"{path}: cannot be read (No such file or directory).")
        self._path, self._data = path, data
        with self._running():
            self._names = runpy.run_path(str(path), run_name=path.stem)
        self._call("pyomo_preprocess")
        model = self._model()
        self._call("pyomo_print_model", model=model)
        instance = self._instance(model, self._call("pyomo_create_dataportal", model=model))
        self._call("pyomo_modify_instance", model=model, instance=instance)
        self._call("pyomo_print_instance", instance=instance)
        self._call("pyomo_save_instance", instance=instance)
        self.reading: ModelReading = read_pyomo(instance)

    def finish(self, solution: Solution, report: Report) -> None:
        """Load the solution into the instance, and call the hooks that take the results."""
        if not any(name in self._names for name in _AFTER_SOLVING):
            return
        instance, results = self.reading.source, results_of(NAME, self.reading, report)
        if solution.point is not None:
            loader = DecompSolutionLoader(self.reading, solution)
            loader.load_solution()
            add_to_results(results, Figures.of(loader, report, set(import_suffixes(instance))))
        for name in _AFTER_SOLVING:
            self._call(name, instance=instance, results=results)

    @cached_property
    def _options(self) -> Any:
        """The configuration of `pyomo solve`, which every hook gets."""
        options = pyo.SolverFactory(NAME).config_block()
        options.model.filename = str(self._path)
        options.data.files = [] if self._data is None else [str(self._data)]
        return options

    def _call(self, hook: str, **given: Any) -> Any:
        """Call the hook if the file has it: by keywords as Pyomo does, or else with as many arguments as it takes."""
        if (function := self._names.get(hook)) is None:
            return None
        given, before = {"options": self._options} | given, self._options.value()
        with self._running():
            parameters = inspect.signature(function).parameters
            if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
                result = function(**given)
            elif parameters.keys() & given.keys():
                result = function(**{name: value for name, value in given.items() if name in parameters})
            else:
                result = function(*list(given.values())[: len(parameters)])
        if changed := [name for name, value in self._options.value().items() if value != before.get(name)]:
            raise InputError(
                f"{self._path}: {hook} changes options.{changed[0]}, which only Pyomo's own command reads. "
                "Run the file with pyomo solve --solver=decomp."
            )
        return result

    @contextmanager
    def _running(self) -> Iterator[None]:
        """Let the user's code import its neighbours, and turn its exceptions into an error that names the line."""
        path, folder = self._path, str(self._path.resolve().parent)
        sys.path.insert(0, folder)
        try:
            with _quiet():
                yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(path)]
            line = lines[-1] if lines else getattr(error, "lineno", None)
            raise InputError(f"{path}{f', line {line}' if line else ''}: {type(error).__name__}: {error}") from None
        finally:
            if folder in sys.path:
                sys.path.remove(folder)

    def _model(self) -> Any:
        if "pyomo_create_model" in self._names:
            model = self._call("pyomo_create_model", model_options=Bunch())
            if not isinstance(model, pyo.Model):
                raise InputError(f"pyomo_create_model returned {type(model).__name__}, not a Pyomo model.")
            return model
        models = {name: each for name, each in self._names.items() if isinstance(each, pyo.Model)}
        if "model" in models:
            return models["model"]
        if len({id(each) for each in models.values()}) != 1:
            found = f"several models ({', '.join(models)})" if models else "no Pyomo model"
            raise InputError(f"{self._path} defines {found}: name one 'model', or define pyomo_create_model().")
        return next(iter(models.values()))

    def _instance(self, model: Any, portal: Any) -> Any:
        """As in Pyomo, a data file takes the place of the data portal."""
        data = self._data
        if model.is_constructed():
            if data is not None:
                raise InputError(f"{data}: the model is concrete, so it takes no data file.")
            return model
        with tempfile.TemporaryDirectory() as folder, _quiet():
            source = data
            if data is not None and data.suffix.lower() == ".dat":
                source = Path(folder, data.name.lower())
                source.write_text(read_text(data), encoding=locale.getencoding(), errors="backslashreplace")
            try:
                return model.create_instance(portal if source is None else str(source))
            except Exception as error:
                cause = " ".join(str(error).split()).replace(str(source), str(data))
                raise InputError(f"{data or 'With no data file'}: the model cannot be built: {cause}") from None


@contextmanager
def _quiet() -> Iterator[None]:
    """Keep what the script prints out of our JSON, and keep Pyomo's log from repeating each error."""
    with redirect_stdout(sys.stderr), LoggingIntercept(module="pyomo", level=logging.ERROR):
        yield
