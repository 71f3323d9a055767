"""How the hot loops, and the functions that they call, are compiled. Needs Numba.

Numba's own `njit` would do for the called functions too, but takes twice as long:

1. It optimises each function and makes machine code for it, though only the copy in the
   caller ever runs. Code that lies five calls deep is so compiled five times. Here a
   function stays LLVM's text until it reaches a loop's entry point.
2. It passes a tuple of arrays field by field, which takes hundreds of arguments. Here
   a function that allocates nothing gets the tuple's address.

This leans on private parts of Numba. If they change, `choice` falls back to NumPy.
"""

import inspect
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

from numba import extending, njit, types
from numba.core import cgutils, compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate

#: NumPy's error model divides by zero without a test or an exception.
_ERROR_MODEL = "numpy"


def entry_point(function: Callable[..., Any]) -> Any:
    """Make a loop that Python calls. It releases the GIL, for other threads to run."""
    return njit(nogil=True, no_cfunc_wrapper=True, error_model=_ERROR_MODEL)(function)


class _Linkage(NamedTuple):
    """How compiled code calls a function."""

    is_inlined: bool
    may_allocate: bool


def inlined(function: Callable[..., Any]) -> Any:
    """Let compiled code call a function, which becomes part of its caller. It may not
    allocate an array or return one."""
    return _callable(function, _Linkage(is_inlined=True, may_allocate=False))


def out_of_line(function: Callable[..., Any]) -> Any:
    """As `inlined`, but with a real call. That suits a long step on a rare branch,
    which would else take the registers of the loop around it."""
    return _callable(function, _Linkage(is_inlined=False, may_allocate=False))


def subroutine(function: Callable[..., Any]) -> Any:
    """Let compiled code call a function, which may allocate arrays."""
    return _callable(function, _Linkage(is_inlined=False, may_allocate=True))


def _callable(function: Callable[..., Any], linkage: _Linkage) -> Any:
    """A Numba intrinsic that compiles the function for the types of each call."""
    parameters = inspect.signature(function)

    def type_call(_: Any, *args: Any, **kwargs: Any) -> Any:
        # Constants count as plain numbers, so that one version serves them all.
        given = [types.unliteral(t) for t in parameters.bind(*args, **kwargs).args]
        passed = given
        if not linkage.may_allocate:
            passed = [_Address(t) if _has_arrays(t) else t for t in given]
        result = _translate(function, tuple(passed), linkage)
        return result.signature.return_type(*given), partial(_emit_call, result)

    # Numba reads the parameters' names, and takes the first for its typing context.
    first = inspect.Parameter("_", inspect.Parameter.POSITIONAL_ONLY)
    with_context = inspect.Signature([first, *parameters.parameters.values()])
    type_call.__signature__ = with_context  # type: ignore[attr-defined]
    type_call.__name__ = function.__name__
    return extending.intrinsic(type_call)


def _emit_call(
    result: Any, context: Any, builder: Any, signature: Any, values: Any
) -> Any:
    """Emit a call to a function that `_translate` has made."""
    passed = []
    for value, given, wanted in zip(
        values, signature.args, result.signature.args, strict=True
    ):
        needs_address = wanted != given
        passed.append(
            cgutils.alloca_once_value(builder, value) if needs_address else value
        )
    context.add_linking_libs([result.library])
    return context.call_internal(builder, result.fndesc, result.signature, passed)


@cache
def _translate(
    function: Callable[..., Any], argument_types: tuple, linkage: _Linkage
) -> Any:
    """Translate a function into LLVM's language, for these types."""
    flags = compiler.Flags()
    flags.forceinline = linkage.is_inlined
    flags.no_compile = True
    flags.no_cpython_wrapper = True
    flags.no_cfunc_wrapper = True
    flags.error_model = _ERROR_MODEL
    flags.nrt = linkage.may_allocate  # with no reference counts, arrays pass for free
    flags.no_rewrites = True
    context = cpu_target.target_context
    library = _Unoptimized(context.codegen(), function.__name__)
    return compiler.compile_extra(
        cpu_target.typing_context,
        context,
        function,
        argument_types,
        None,
        flags,
        {},
        library,
    )


class _Unoptimized(JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Address(types.Type):
    """The address of a named tuple. Its fields are read as the tuple's own are."""

    def __init__(self, target: Any) -> None:
        super().__init__(name=f"AddressOf({target})")
        self.target = target


def _has_arrays(kind: Any) -> bool:
    """Whether a type is that of a named tuple with an array in it."""
    is_named = isinstance(kind, types.BaseNamedTuple)
    return is_named and any(isinstance(field, types.Array) for field in kind)


@extending.register_model(_Address)
class _AddressModel(extending.models.PrimitiveModel):
    """Tells Numba to hold an address as an LLVM pointer."""

    def __init__(self, manager: Any, kind: _Address) -> None:
        pointer = manager.lookup(kind.target).get_value_type().as_pointer()
        super().__init__(manager, kind, pointer)


@extending.infer_getattr
class _FieldTypes(AttributeTemplate):
    """Tells Numba the type of each field at an address."""

    key = _Address

    def generic_resolve(self, kind: _Address, name: str) -> Any:
        return kind.target[kind.target.fields.index(name)]


@extending.lower_getattr_generic(_Address)
def _load_field(context: Any, builder: Any, kind: Any, address: Any, name: str) -> Any:
    """Emit the load of one field."""
    place = kind.target.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, address, 0, place))
