/* Arm's MPS2 board with the AN386 image. The recording has a section of its own, so is not counted. */
MEMORY { flash : ORIGIN = 0, LENGTH = 4M  ram : ORIGIN = 0x20000000, LENGTH = 4M }
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > flash
    .ARM.exidx : { *(.ARM.exidx*) } > flash
    .recording : { *(.recording) } > flash
    .data : { *(.data*) *(.bss*) } > ram
    stack_top = ORIGIN(ram) + LENGTH(ram);
}
