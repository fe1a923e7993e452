import ctypes
import math
import subprocess
import sys

import pytest

from sfsim_kernels.lanes import cpu

# Every free page that is left lies gigabytes from the next.
SCRIPT = """
import ctypes, mmap, sys
from sfsim_kernels.lanes import cpu

if sys.argv[1] == "as on Windows":
    cpu._has_jit_link = lambda processor: False
text = "define double @f(double %x) {\\n%y = fmul double %x, 2.5\\nret double %y\\n}"
code = cpu.translate(text, cpu.host())
kept = [cpu.linked(code, "f")]
libc, size = ctypes.CDLL(None), ctypes.c_size_t
libc.mmap.restype = size
flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
start = libc.mmap(None, size(2**38), 0, flags, -1, size(0))
while libc.mmap(None, size(4096), 0, flags, -1, size(0)) > start:
    pass
for hole in range(1, 60):
    assert libc.munmap(size(start + hole * 2**32), size(4096)) == 0
for _ in range(10):
    address, engine = cpu.linked(code, "f")
    kept.append(engine)
    assert ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(address)(2) == 5
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it lays out Linux's address space")
@pytest.mark.parametrize("linker", ["JITLink", "as on Windows"])
def test_code_finds_its_constants_in_a_fragmented_address_space(linker):
    subprocess.run([sys.executable, "-c", SCRIPT, linker], check=True)


def test_code_for_windows_is_elf_with_its_calling_convention(monkeypatch):
    monkeypatch.setattr(cpu.llvm, "get_process_triple", lambda: "x86_64-pc-windows-msvc")
    windows = cpu.host.__wrapped__()._replace(name="x86-64", features="")
    text = "define i64 @f(i64 %x) {\nret i64 %x\n}"
    assert cpu.translate(text, windows)[:4] == b"\x7fELF"
    assert "%rcx" in cpu.translate(text, windows, assembly=True)


def test_code_may_call_the_c_library():
    text = "define double @f(double %x) {\n%y = frem double %x, 2.5\nret double %y\n}"
    assert "fmod" in cpu.translate(text, cpu.host(), assembly=True)
    address, _library = cpu.linked(cpu.translate(text, cpu.host()), "f")
    assert ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(address)(8.25) == math.fmod(8.25, 2.5)
