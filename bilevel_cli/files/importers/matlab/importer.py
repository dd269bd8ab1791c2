"""Turns a collection of m-files into problem documents, going on past those that fail."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any

from ....errors import InputError
from ...reader import build_problem
from .catalogue import Entry, read_catalogue
from .collection import CATALOGUE, Collection, MFile
from .limits import MAX_FILE_BYTES, MAX_SOURCE_STEPS, Budget
from .parser import parse_module
from .problem import PLAIN_PARAMETERS, commented_sizes, problem_document
from .syntax import Module
from .translator import Translator

Document = dict[str, Any]
_OBJECTIVE_KEY = re.compile(r"""['"]F['"]""")
_FUNCTION = re.compile(r"^[ \t]*function\b", re.MULTILINE)


class Importer:
    """`remark` gets a line of text for each thing that the user should know of."""

    def __init__(self, collection: Collection, remark: Callable[[str], None]) -> None:
        self.collection, self.remark = collection, remark
        self.catalogues: dict[MFile, dict[str, Entry | InputError]] = {}
        self.modules: dict[MFile, Module] = {}
        self.called: set[MFile] = set()
        self.budget = Budget()
        self.spent = 0

    def documents(self) -> Iterator[tuple[str, Document | InputError]]:
        """Each problem's name with its document, or with why it has none."""
        others = []
        for file in self.collection.files:
            try:
                if file.name != CATALOGUE and self._is_problem(file):
                    yield file.name, self.document(file)
                else:
                    others.append(file)
            except InputError as error:
                error.file = error.file or file.file
                yield file.name, error
        if unused := [f"{each.name}.m" for each in others if each not in self.called]:
            self.remark(f"not problem files: {', '.join(unused)}")

    def document(self, file: MFile, sizes: tuple[int, int] | None = None) -> Document:
        """One file's problem, checked as any problem file is. `sizes` are those of x and y."""
        module = self._parsed(file)
        function = module.main
        try:
            if len(function.parameters) < PLAIN_PARAMETERS - 1 or not function.results:
                raise InputError("a problem file begins 'function w = Name(x, y, keyf, keyxy)'")
            entry = self._entry(file, sizes)
            document, remarks = problem_document(file.name, module, entry, self._translator())
            build_problem(document, file.file)
        except InputError as error:
            error.file, error.key = error.file or file.file, error.key or f"line {function.line}"
            raise
        except RecursionError:
            raise InputError("the code is nested too deeply", file.file) from None
        for remark in remarks:
            self.remark(f"{file.name}: {remark}")
        return document

    def _is_problem(self, file: MFile) -> bool:
        if file.name in self._catalogue(file):
            return True
        return bool(_FUNCTION.search(file.text) and _OBJECTIVE_KEY.search(file.text))

    def _entry(self, file: MFile, given: tuple[int, int] | None) -> Entry:
        listed = self._catalogue(file).get(file.name)
        if isinstance(listed, Entry):
            if given is None or list(given) == listed.sizes[:2]:
                return listed
            self.remark(
                f"{file.name}: {CATALOGUE}.m has other dimensions, "
                "so its start and published values are left out"
            )
            return Entry(list(given), handle=listed.handle)
        sizes = list(given) if given else commented_sizes(file.text)
        if listed is not None:
            if sizes is None or len(self._parsed(file).main.parameters) > PLAIN_PARAMETERS:
                raise listed
            self.remark(f"{file.name}: has no start or published values, because of {listed}")
        if sizes is None:
            raise InputError(
                "the sizes of x and y are not known; give --dimensions NX,NY, or add a comment "
                "such as '% [dim_x dim_y dim_G dim_g] = [2 1 0 4]'"
            )
        return Entry(sizes)

    def _catalogue(self, problem: MFile) -> dict[str, Entry | InputError]:
        if (file := self.collection.catalogue(problem)) is None:
            return {}
        if file not in self.catalogues:
            self.catalogues[file] = {}
            try:
                self.catalogues[file] = read_catalogue(self._called(file), self._translator)
            except InputError as error:
                self.remark(f"no starts or published values, because of {error}")
        return self.catalogues[file]

    def _translator(self) -> Translator:
        """A translator with a budget of its own, while the source as a whole has some left."""
        self.spent, self.budget = self.spent + self.budget.spent, Budget()
        self._spend(0)
        return Translator(self._find_module, self.budget)

    def _find_module(self, name: str, caller: Module) -> Module | None:
        file = self.collection.find(name, caller.file)
        return None if file is None else self._called(file)

    def _called(self, file: MFile) -> Module:
        self.called.add(file)
        return self._parsed(file)

    def _parsed(self, file: MFile) -> Module:
        if file not in self.modules:
            self._spend(min(file.size, MAX_FILE_BYTES))
            self.modules[file] = parse_module(file.text, file.file)
        return self.modules[file]

    def _spend(self, steps: int) -> None:
        if self.spent > MAX_SOURCE_STEPS:
            raise InputError(
                f"the files before this one used up the limit of {MAX_SOURCE_STEPS:,} operations "
                "for one source; convert it on its own"
            )
        self.spent += steps
