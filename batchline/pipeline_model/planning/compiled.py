"""How the planner's inner loops are compiled with numba, and how their data is declared."""

from __future__ import annotations

import ast
import hashlib
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, Protocol, TypeVar, cast, get_type_hints, overload

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
Row = TypeVar("Row")
SOURCES = Path(__file__).parent
DECORATORS = ("@compiled", "@inlined", "@entry_point", "@array_entry_point")
DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef)
SEAL = "done"  # this file lists a checksum for each file of a cache that is complete
FIELD_TYPES = {int: np.int64, float: np.float64, bool: np.bool_}


class Table(Protocol[Row]):
    """An array of records. Compiled code reads and writes their fields as attributes."""

    shape: tuple[int, ...]
    nbytes: int

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Row]: ...
    @overload
    def __getitem__(self, index: int | tuple[int, int]) -> Row: ...
    @overload
    def __getitem__(self, index: slice | tuple[slice, int]) -> Table[Row]: ...
    def __setitem__(self, index: int | tuple[int, int], row: Row) -> None: ...


@cache
def record_type(row: type) -> np.dtype[Any]:
    """Return the numpy record whose fields are the annotations of a class."""
    fields = [(name, FIELD_TYPES[kind]) for name, kind in get_type_hints(row).items()]
    return np.dtype((np.record, np.dtype(fields, align=True)))


def table(row: type[Row], *shape: int) -> Table[Row]:
    """Return an array of records that are all zero."""
    return cast("Table[Row]", np.zeros(shape, record_type(cast("type", row))))


def duplicate(records: Table[Row]) -> Table[Row]:
    """Return a copy of an array of records."""
    return cast("Table[Row]", np.array(records))


def compiled(function: Function) -> Function:
    """Let compiled code call a function. It may not make arrays.

    Without arrays of its own it needs no reference counts, which would triple its time.
    """
    return cast("Function", register_jitable(_nrt=False, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Do as `compiled`, for a function so short or so busy that a call would outweigh it."""
    decorate = register_jitable(_nrt=False, error_model="numpy", forceinline=True)
    return cast("Function", decorate(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls. It lets other threads run, and is cached on disk."""
    return _cached(function, makes_arrays=False)


def array_entry_point(function: Function) -> Function:
    """Do as `entry_point`, for a function that makes arrays and so has to count references."""
    return _cached(function, makes_arrays=True)


def _cached(function: Function, *, makes_arrays: bool) -> Function:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(_nrt=makes_arrays, **options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set
        return function
    if cache_folder():
        usual = numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{CacheLocator.__name__}"
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = usual
    return cast("Function", dispatcher)


class CacheLocator:
    """Tells numba to keep compiled code in `cache_folder`, whose name stands for the code."""

    @classmethod
    def from_function(cls, function: Function, path: str) -> CacheLocator:
        """Return the locator for a function. All have the same."""
        return cls()

    def get_cache_path(self) -> str:
        """Return the folder."""
        return str(cache_folder())

    def ensure_cache_path(self) -> None:
        """Make the folder again, in case it has been cleaned away."""
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        """Return what numba compares to find stale code. In this folder none is stale."""
        return ""

    def get_disambiguator(self) -> str:
        """Return what tells apart functions of one name. By default that is their line number."""
        return "entry"


def _code_of(path: Path) -> ast.Module:
    """Return a source file's syntax tree, which has no comments, without its docstrings."""
    tree = ast.parse(path.read_bytes())
    for node in (tree, *tree.body):
        if isinstance(node, DOCUMENTED) and ast.get_docstring(node):
            del node.body[0]
    return tree


def _processor() -> str:
    """Return the processor that numba compiles for. NUMBA_CPU_NAME=generic makes that any."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
    name = numba.config.CPU_NAME or llvm.get_host_cpu_name()
    return f"{llvm.get_process_triple()} {name} {features}"


def source_digest(folder: Path) -> str:
    """Return a name for the compiled code under a folder and the files that it imports."""
    paths = {
        ".".join(path.relative_to(folder).with_suffix("").parts): path
        for path in folder.rglob("*.py")
    }
    is_compiled = {
        name: any(f"\n{decorator}\n" in path.read_text("utf-8") for decorator in DECORATORS)
        for name, path in paths.items()
    }
    trees = {name: _code_of(path) for name, path in paths.items() if is_compiled[name]}
    for node in [node for tree in trees.values() for node in tree.body]:
        if isinstance(node, ast.ImportFrom):
            name = (node.module or "").removeprefix(f"{__package__}.")
            if name in paths and name not in trees:
                trees[name] = _code_of(paths[name])
    compiler = f"{numba.__version__} {np.__version__} {sys.version} {numba.config.BOUNDSCHECK}"
    compiler += _processor()
    code = "".join(ast.dump(trees[name]) for name in sorted(trees))
    return hashlib.sha256(f"{compiler} {code}".encode()).hexdigest()[:16]


def _cache_homes() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield SOURCES / "__pycache__"
    users = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    yield Path(users or os.path.expanduser("~/.cache")) / "batchline"  # noqa: PTH111


def checksums(folder: Path) -> str:
    """Return a line for each of numba's files in a folder."""
    files = sorted(folder.glob("*.nb[ci]"))
    return "".join(f"{zlib.crc32(path.read_bytes()):08x} {path.name}\n" for path in files)


def is_complete(folder: Path) -> bool:
    """Return whether a folder holds all of the compiled code, with no file damaged."""
    try:
        return (folder / SEAL).read_bytes() == checksums(folder).encode() != b""
    except OSError:
        return False


@cache
def cache_folder() -> Path | None:
    """Return the first place that has the compiled code of these very sources, or can take it.

    Left to itself, numba notices any edit of an entry point's own file, and none of another file.
    A folder for each digest makes it notice just the changes that matter.
    """
    name = f"compiled-{source_digest(SOURCES)}"
    for home in _cache_homes():
        try:
            (home / name).mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=home / name).close()
        except OSError:
            if not is_complete(home / name):
                continue
        return home / name
    return None


@inlined
def copy(into: Any, source: Any) -> None:
    """Copy one flat array over another of the same length."""
    for index in range(len(source)):
        into[index] = source[index]


@inlined
def clamp(value: float, least: float, most: float) -> float:
    """Return the value, or the nearer limit if it lies outside them."""
    return min(max(value, least), most)
