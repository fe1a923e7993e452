"""One kernel a path: a path is a lane of a CPU's vector or a GPU's thread, from start to end.

Models are plain JAX, written for one path. Nothing here knows calculus or finance.
"""

from sfsim_kernels.lanes.cpu import load, recording
from sfsim_kernels.lanes.kernel import GENERATED, REFERENCE, Lowering
from sfsim_kernels.lanes.primitive import FallbackWarning
from sfsim_kernels.lanes.tracing import Batched, across, hoisted, in_turn, lowered_as, once

__all__ = [
    "GENERATED",
    "REFERENCE",
    "Batched",
    "FallbackWarning",
    "Lowering",
    "across",
    "hoisted",
    "in_turn",
    "load",
    "lowered_as",
    "once",
    "recording",
]
