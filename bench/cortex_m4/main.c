/* Serves one exported controller to the host: reads its arguments, and writes its inputs and what the call cost. */
#include <stdint.h>

#include "it.h"

#ifdef IT_MEASUREMENTS
#define ARGUMENTS IT_MEASUREMENTS
#else
#define ARGUMENTS (IT_STATES + IT_EXOGENOUS)
#endif

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define COPROCESSORS REGISTER(0xE000ED88)
#define TIMER_CONTROL REGISTER(0xE000E010)
#define TIMER_RELOAD REGISTER(0xE000E014)
#define TIMER REGISTER(0xE000E018)
#define TIMER_MASK 0xFFFFFFu

#define PAINT 0xA5C3E187u
#define PAINTED_WORDS 2048
#define CALIBRATION_TURNS 100000

/* Semihosting's operations. */
enum { OPEN = 1, WRITE = 5, READ = 6, EXIT = 0x18 };

static struct {
    float u[IT_INPUTS];
    uint32_t status, instructions, stack;
} answer;
static float arguments[ARGUMENTS], guess[IT_STATES + IT_EXOGENOUS];

static uint32_t host(uint32_t operation, const void *block) {
    register uint32_t result __asm__("r0") = operation;
    register const void *argument __asm__("r1") = block;
    __asm__ volatile("bkpt 0xAB" : "+r"(result) : "r"(argument) : "memory");
    return result;
}

/* Returns whether all the bytes were read or written. */
static int transfer(uint32_t operation, uint32_t file, void *data, uint32_t size) {
    const uint32_t block[] = {file, (uint32_t)data, size};
    return host(operation, block) == 0;
}

static void stop(void) { host(EXIT, (void *)0x20026); }

/* With -icount, QEMU's clock advances by the same time for each instruction. This loop has two in each turn. */
static uint32_t calibration_ticks(void) {
    uint32_t turns = CALIBRATION_TURNS;
    const uint32_t start = TIMER;
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(turns) : : "cc");
    return (start - TIMER) & TIMER_MASK;
}

static __attribute__((noinline)) void serve(void) {
    const uint32_t reading[] = {(uint32_t) "/dev/stdin", 1, 10}, writing[] = {(uint32_t) "/dev/stdout", 5, 11};
    const uint32_t input = host(OPEN, reading), output = host(OPEN, writing);
    const float instructions_per_tick = 2.0f * CALIBRATION_TURNS / (float)calibration_ticks();
    volatile uint32_t *stack;
    __asm__ volatile("mov %0, sp" : "=r"(stack));
    transfer(READ, input, guess, sizeof guess);
#ifdef IT_MEASUREMENTS
    static it_state state;
    it_init(&state, guess, guess + IT_STATES);
#endif
    while (transfer(READ, input, arguments, sizeof arguments)) {
        int depth;
        for (depth = PAINTED_WORDS; depth > 0; depth--) stack[-depth] = PAINT;
        const uint32_t start = TIMER;
#ifdef IT_MEASUREMENTS
        answer.status = it_step(&state, arguments, answer.u);
#else
        answer.status = it_control(arguments, arguments + IT_STATES, answer.u);
#endif
        answer.instructions = (uint32_t)((float)((start - TIMER) & TIMER_MASK) * instructions_per_tick);
        for (depth = PAINTED_WORDS; depth > 0 && stack[-depth] == PAINT;) depth--;
        answer.stack = 4 * depth;
        transfer(WRITE, output, &answer, sizeof answer);
    }
}

void reset(void) {
    COPROCESSORS |= 0xFu << 20;
    __asm__ volatile("dsb\n isb");
    TIMER_RELOAD = TIMER_MASK;
    TIMER = 0;
    TIMER_CONTROL = 5;
    serve();
    stop();
}

extern char stack_top[];

/* A fault ends the run too. */
__attribute__((section(".vectors"), used)) static const void *const vectors[] = {stack_top, reset, stop, stop};
