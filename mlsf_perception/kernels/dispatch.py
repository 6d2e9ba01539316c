"""Leads each call of a kernel to the machine code for its arguments' types."""

import functools
import inspect
import logging
from collections.abc import Callable
from typing import Any

from mlsf_core.errors import InputError
from mlsf_perception.kernels.library import Library, NotBuiltError, UnusableError, open_library
from mlsf_perception.kernels.signatures import signature_of

Function = Callable[..., Any]
# Arrays of records whose dtype is made anew each time would otherwise fill the list for ever.
_MOST_KNOWN = 32

logger = logging.getLogger(__name__)


class Kernel:
    # A slot in place of a method, so that a call reaches the dispatcher without a Python frame.
    __slots__ = ("__call__", "__dict__")
    __call__: Function
    observer: Callable[["Kernel", tuple[Any, ...]], None] | None = None
    """Set by the build before any call. It sees every call, and the library is not used."""

    def __init__(self, function: Function) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.name = f"{function.__module__}.{function.__qualname__}"
        self._parameters = inspect.signature(function)
        self._known: list[tuple[bytes, Function, object]] = []
        self.__call__ = self._first_call

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @functools.cached_property
    def jit(self) -> Any:
        """Numba's dispatcher."""
        try:
            from mlsf_perception.kernels.jit import compiled_on_call
        except ImportError as error:
            library = _library()
            cause = (
                "it is not built for these arguments" if isinstance(library, Library) else library
            )
            raise InputError(
                f"kernel {self.name}: {cause}, and Numba cannot compile it ({error})"
            ) from error
        return compiled_on_call(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        """What Numba takes this for, when it compiles a kernel that calls it."""
        return self.jit._numba_type_

    def _first_call(self, *arguments: Any, **keywords: Any) -> Any:
        if Kernel.observer:
            arguments = self._positional(arguments, keywords)
            Kernel.observer(self, arguments)
            return self.jit(*arguments)
        library = _library()
        if isinstance(library, Library):
            on_miss = functools.partial(self._new_types, library)
            self.__call__ = library.runtime.dispatcher(self._known, on_miss)
        else:
            self.__call__ = self.jit
        return self(*arguments, **keywords)

    def _new_types(
        self, library: Library, key: bytes | None, arguments: tuple[Any, ...], keywords: Any
    ) -> Any:
        """Takes a call whose fingerprint, `key`, the dispatcher does not know."""
        whole = self._positional(arguments, keywords or {})
        if keywords:
            return self(*whole)
        if defaults := whole[len(arguments) :]:
            code: Function = lambda *given: self(*given, *defaults)  # noqa: E731
        else:
            code = library.find(self.name, signature_of(whole)) or self._not_built(whole)
        if key is not None:
            del self._known[_MOST_KNOWN:]
            self._known.append((key, code, _named_by_address(arguments)))
        return code(*arguments)

    def _not_built(self, arguments: tuple[Any, ...]) -> Function:
        jit: Function = self.jit
        _warn_once(
            f"{self.name} is compiled now, since it is not built for {signature_of(arguments)}"
        )
        return jit

    def _positional(self, arguments: tuple[Any, ...], keywords: Any) -> tuple[Any, ...]:
        bound = self._parameters.bind(*arguments, **keywords)
        bound.apply_defaults()
        return bound.args


def _named_by_address(value: Any) -> object:
    """The types and dtypes in a fingerprint, which must live as long as it does."""
    parts = [_named_by_address(part) for part in value] if isinstance(value, tuple) else None
    return type(value), getattr(value, "dtype", None), parts


@functools.cache
def _library() -> Library | UnusableError:
    try:
        return open_library()
    except UnusableError as error:
        if not isinstance(error, NotBuiltError):
            _warn_once(f"the kernels are compiled now, which is slow, since {error}")
        return error


@functools.cache
def _warn_once(text: str) -> None:
    logger.warning("%s", text)
