"""Turns a kernel and all of its parts into machine code, as one LLVM module."""

from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary

# For a part that is not inlined. Its caller then keeps its registers for the common path.
_OUT_OF_THE_WAY = ("noinline", "cold")


class PartLibrary(JITCodeLibrary):
    """Holds a part's LLVM code, unoptimised, until a kernel links it in.

    Its callees are linked only there too. Else each would be copied again at every level of calls.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.callees: list[Any] = []
        self.texts: list[str] = []

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                for attribute in _OUT_OF_THE_WAY:
                    function.attributes.add(attribute)
        self.texts.append(str(ir_module))

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def finalize(self) -> None:
        self._finalized = True


class KernelLibrary(JITCodeLibrary):
    """numba's own would link the parts one by one, and optimise the whole three times."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        module, callees = self._final_module, dict[Any, None]()
        own = {function.name for function in module.functions if not function.is_declaration}
        _add_with_callees(self._linking_libraries, callees)
        parts = [each for each in callees if isinstance(each, PartLibrary)]
        if texts := [text for part in parts for text in part.texts]:
            module.link_in(_linked(texts))
        for library in callees:
            if not isinstance(library, PartLibrary):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            # LLVM may then drop a part's unused arguments, and the check of its status.
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"
        passes = self._codegen._module_pass_manager(opt=2, loop_vectorize=False)
        # From numba 0.62 on, the manager comes with a builder that it needs to run.
        manager, *builder = passes if isinstance(passes, tuple) else (passes,)
        manager.run(module, *builder)
        module.verify()
        self._finalize_final_module()


def _add_with_callees(libraries: list[Any], found: dict[Any, None]) -> None:
    """`found` is an ordered set, so that every compilation gives the same code."""
    for library in libraries:
        if library not in found:
            found[library] = None
            _add_with_callees(library.callees if isinstance(library, PartLibrary) else [], found)


def _linked(texts: list[str]) -> Any:
    """Links by halves, since each link takes as long as the module that it adds to is large."""
    if len(texts) == 1:
        return binding.parse_assembly(texts[0])
    module = _linked(texts[: len(texts) // 2])
    module.link_in(_linked(texts[len(texts) // 2 :]))
    return module
