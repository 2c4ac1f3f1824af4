from cencore._kernels.vector.program import Program
from cencore._support.types import Floats

def sums_over_nodes(program: Program, params: Floats, scalars: Floats, nodes: Floats) -> Floats: ...
