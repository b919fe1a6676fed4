"""Make numba optimise a tree of kernels once, at its root.

By itself numba optimises each kernel with all that it calls, and turns that into machine code, so a
kernel five calls deep is compiled five times over. Here a kernel that another calls is only linked.
The classes override private hooks of numba's: if those go, compiling is slow again, but right.
"""

from typing import Any

from numba.core import codegen, compiler


class _Unloaded:
    """A code generator, for code that is never loaded and so has nowhere to keep an environment."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Branch(codegen.JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        return _Unloaded(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Root(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Keep a private copy of each branch, so that no result depends on the order of loading."""
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        super()._optimize_final_module()


def _compiler(kind: Any) -> type:
    class Compiler(compiler.Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Compiler


BRANCH: dict[str, Any] = {"pipeline_class": _compiler(_Branch), "no_cpython_wrapper": True}
ROOT: dict[str, Any] = {"pipeline_class": _compiler(_Root)}
