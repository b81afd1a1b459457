"""C code on an emulated Cortex-M: built by ziglang, and run by unicorn. It counts instructions, and not cycles."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import unicorn
from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from unicorn import arm_const as arm

CORES = {
    "M4F": ("thumb-freestanding-eabihf", "cortex_m4+vfp4d16sp", arm.UC_CPU_ARM_CORTEX_M4),
    "M0+": ("thumb-freestanding-eabi", "cortex_m0plus", arm.UC_CPU_ARM_CORTEX_M0),
}
_FLASH, _RAM, _SIZE = 0, 0x2000_0000, 0x100_0000
_RETURN, _SLOT = 0x100, 0x1000  # an address that holds no code, and the room for each argument
_ARGUMENTS = (arm.UC_ARM_REG_R0, arm.UC_ARM_REG_R1, arm.UC_ARM_REG_R2, arm.UC_ARM_REG_R3)


class Board:
    """One function, linked with only what it needs. `size` counts its code and data, with any software floats."""

    def __init__(self, core: str, entry: str, arguments: Sequence[str | Path], scratch: Path) -> None:
        """`arguments` are the sources and further flags for the compiler."""
        (target, cpu, model), image = CORES[core], scratch / f"{entry}-{core}.elf"
        flags = f"-target {target} -mcpu={cpu} -Os -g0 -ffunction-sections -fdata-sections -Wl,--gc-sections"
        command = [sys.executable, "-m", "ziglang", "cc", *flags.split(), f"-Wl,-e,{entry}", *arguments, "-o", image]
        subprocess.run(command, check=True)
        self._machine = machine = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        machine.ctl_set_cpu_model(model)
        for address in (_FLASH, _RAM):
            machine.mem_map(address, _SIZE)
        with image.open("rb") as file:
            elf, self.size = ELFFile(file), 0
            self._entry = elf["e_entry"]
            for section in elf.iter_sections():
                if section["sh_flags"] & SH_FLAGS.SHF_ALLOC and not section.name.startswith(".ARM.ex"):
                    machine.mem_write(section["sh_addr"], section.data())
                    self.size += section["sh_size"]
        self._lengths: dict[tuple[int, int], int] = {}
        self.instructions = 0
        machine.hook_add(unicorn.UC_HOOK_BLOCK, self._count)

    def __call__(self, *arrays: np.ndarray) -> int:
        """Call it with a pointer to each array, which it may change. Returns its `int`, and sets `instructions`."""
        machine, self.instructions = self._machine, 0
        for k, array in enumerate(arrays):
            machine.mem_write(_RAM + k * _SLOT, array.tobytes())
            machine.reg_write(_ARGUMENTS[k], _RAM + k * _SLOT)
        machine.reg_write(arm.UC_ARM_REG_SP, _RAM + _SIZE)
        machine.reg_write(arm.UC_ARM_REG_LR, _RETURN | 1)
        machine.emu_start(self._entry | 1, _RETURN)
        for k, array in enumerate(arrays):
            array[...] = np.frombuffer(machine.mem_read(_RAM + k * _SLOT, array.nbytes), array.dtype)
        return machine.reg_read(arm.UC_ARM_REG_R0)

    def _count(self, machine: unicorn.Uc, address: int, size: int, _: object) -> None:
        if (address, size) not in self._lengths:
            halves, at, count = np.frombuffer(machine.mem_read(address, size), "<u2"), 0, 0
            while at < len(halves):
                at, count = at + 1 + (halves[at] >= 0xE800), count + 1  # those begin an instruction of 32 bits
            self._lengths[address, size] = count
        self.instructions += self._lengths[address, size]
