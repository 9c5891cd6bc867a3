/*
 * void crc32_fold(u8 state[64], const u8 *bytes, u64 size), for a size that is a multiple of 64 and not zero.
 * Afterwards the state, as a message, leaves the same remainder as it did before with those bytes behind it.
 * The vector registers are the program's, so those that it uses are put back.
 */
        .section .rodata
        .balign 16
/* x^544 and x^480 modulo the polynomial, with their bits reversed: they carry each half of a register 512 bits on. */
factors:
        .quad 0x154442bd4, 0x1c6e41596

        .text
        .globl crc32_fold
        .hidden crc32_fold
crc32_fold:
        .irp i, 0, 1, 2, 3, 4, 5
        movdqu %xmm\i, -96 + 16 * \i(%rsp)
        .endr
        .irp i, 0, 1, 2, 3
        movdqu 16 * \i(%rdi), %xmm\i
        .endr
        movdqa factors(%rip), %xmm4
1:
        .irp i, 0, 1, 2, 3
        movdqa %xmm\i, %xmm5
        pclmulqdq $0x00, %xmm4, %xmm\i
        pclmulqdq $0x11, %xmm4, %xmm5
        pxor %xmm5, %xmm\i
        movdqu 16 * \i(%rsi), %xmm5
        pxor %xmm5, %xmm\i
        .endr
        add $64, %rsi
        sub $64, %rdx
        jnz 1b
        .irp i, 0, 1, 2, 3
        movdqu %xmm\i, 16 * \i(%rdi)
        .endr
        .irp i, 0, 1, 2, 3, 4, 5
        movdqu -96 + 16 * \i(%rsp), %xmm\i
        .endr
        ret
