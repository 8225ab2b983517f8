/* Runs the exported attitude filter on bare metal. It prints, in hexadecimal, the bytes of stack
 * that the calls used, and then the last state. */
#include <stdint.h>
#include <string.h>

#include "attitude.h"

/* Each row has the gyro's reading, and then y. */
__attribute__((section(".recording"))) static const float rows[][9] = {
#include "rows.h"
};

enum {
    WRITE = 4,
    EXIT = 0x18,
    FINISHED = 0x20026,
    FAILED = 0x20023,
    PAINTED = 4096,
    PAINT = 0x5ca1ab1e
};

static void ask_host(int operation, uintptr_t argument) {
    register int r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(const void *word) {
    char text[10] = "00000000\n";
    uint32_t bits;
    memcpy(&bits, word, 4);
    for (int k = 7; k >= 0; k--, bits >>= 4) text[k] = "0123456789abcdef"[bits & 15];
    ask_host(WRITE, (uintptr_t)text);
}

__attribute__((noinline)) static int run(void) {
    attitude_state s;
    attitude_report report;
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int k = 1; k <= PAINTED; k++) top[-k] = PAINT;
    attitude_init(&s);
    for (unsigned k = 0; k < sizeof rows / sizeof *rows; k++)
        if (attitude_predict(&s, rows[k]) || attitude_update(&s, rows[k] + 3, &report)) return 0;
    int used = PAINTED;
    while (top[-used] == PAINT) used--;
    used *= 4;
    print(&used);
    for (int i = 0; i < ATTITUDE_SIZE; i++) print(s.mean + i);
    for (int i = 0; i < ATTITUDE_DOF; i++)
        for (int j = 0; j < ATTITUDE_DOF; j++) print(&s.chol[i][j]);
    return 1;
}

void start(void) {
    *(volatile uint32_t *)0xe000ed88 |= 0xfu << 20; /* turns the FPU on */
    __asm__ volatile("dsb\n isb");
    ask_host(EXIT, run() ? FINISHED : FAILED);
}

extern char stack_top[];
__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*reset)(void);
} vectors = {stack_top, start};
