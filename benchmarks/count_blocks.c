/* A plug-in for qemu 7.2 that counts how often each block of guest code runs, and the bytes that miss a cache.
 *
 * The guest marks the end of each stretch with a system call on the descriptor MARK. The first mark only turns
 * the instrumentation on, which spares the start-up its cost. The guest must use one thread.
 * The arguments are out=FILE and cache=BYTES.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Debian does not ship qemu-plugin.h, so these declare the little that is used of its version 1. */
typedef uint64_t Id;
extern void qemu_plugin_register_vcpu_tb_trans_cb(Id, void (*)(Id, void *));
extern void qemu_plugin_register_vcpu_tb_exec_inline(void *block, int operation, void *sum, uint64_t step);
extern void qemu_plugin_register_vcpu_mem_cb(void *insn, void (*)(unsigned, uint32_t, uint64_t, void *), int, int, void *);
extern void qemu_plugin_register_vcpu_syscall_cb(Id, void (*)(Id, unsigned, int64_t, uint64_t));
extern void qemu_plugin_reset(Id, void (*)(Id));
extern size_t qemu_plugin_tb_n_insns(const void *block);
extern void *qemu_plugin_tb_get_insn(const void *block, size_t at);
extern const uint8_t *qemu_plugin_insn_data(const void *insn);
extern size_t qemu_plugin_insn_size(const void *insn);
int qemu_plugin_version = 1;

enum { ADD = 0, NO_REGISTERS = 0, READS_AND_WRITES = 3, LINE = 64, WAYS = 16 };
static const uint32_t MARK = 0x766f78; /* No file descriptor is this large. */

struct Block {
    struct Block *next;
    uint64_t n_runs;
    size_t n_insns, size;
    uint8_t code[];
};

static struct Block *blocks;
static uint64_t *lines, n_sets, n_missed;
static FILE *out;
static int is_on;

/* Each set holds its lines from the latest used to the least recently used. */
static void touch(unsigned cpu, uint32_t info, uint64_t address, void *unused) {
    uint64_t line = address / LINE, *set = lines + line % n_sets * WAYS;
    int way = 0;
    while (way < WAYS - 1 && set[way] != line) way++;
    n_missed += set[way] != line;
    for (; way; way--) set[way] = set[way - 1];
    set[0] = line;
}

static void instrument(Id id, void *translated) {
    size_t n_insns = qemu_plugin_tb_n_insns(translated);
    struct Block *block = calloc(1, sizeof *block + 16 * n_insns);
    block->next = blocks, block->n_insns = n_insns, blocks = block;
    for (size_t at = 0; at < n_insns; at++) {
        void *insn = qemu_plugin_tb_get_insn(translated, at);
        memcpy(block->code + block->size, qemu_plugin_insn_data(insn), qemu_plugin_insn_size(insn));
        block->size += qemu_plugin_insn_size(insn);
        qemu_plugin_register_vcpu_mem_cb(insn, touch, NO_REGISTERS, READS_AND_WRITES, NULL);
    }
    qemu_plugin_register_vcpu_tb_exec_inline(translated, ADD, &block->n_runs, 1);
}

/* A line for each block that has run since the last mark, and then one with the bytes that missed. */
static void write_counts(void) {
    for (struct Block *block = blocks; block; block->n_runs = 0, block = block->next) {
        if (!block->n_runs) continue;
        fprintf(out, "%lu %zu ", block->n_runs, block->n_insns);
        for (size_t at = 0; at < block->size; at++) fprintf(out, "%02x", block->code[at]);
        fputc('\n', out);
    }
    fprintf(out, "missed %lu\n", n_missed * LINE);
    fflush(out);
    n_missed = 0;
}

static void turn_on(Id id);

static void on_system_call(Id id, unsigned cpu, int64_t number, uint64_t first) {
    if ((uint32_t)first != MARK) return;
    if (is_on) write_counts();
    else qemu_plugin_reset(id, turn_on); /* It drops the code that has been translated so far. */
}

static void turn_on(Id id) {
    is_on = 1;
    qemu_plugin_register_vcpu_tb_trans_cb(id, instrument);
    qemu_plugin_register_vcpu_syscall_cb(id, on_system_call);
}

int qemu_plugin_install(Id id, const void *info, int argc, char **argv) {
    for (int at = 0; at < argc; at++) {
        if (!strncmp(argv[at], "out=", 4)) out = fopen(argv[at] + 4, "a");
        if (!strncmp(argv[at], "cache=", 6)) n_sets = strtoull(argv[at] + 6, NULL, 10) / LINE / WAYS;
    }
    if (!out || !n_sets || !(lines = calloc(n_sets * WAYS, sizeof *lines))) return 1;
    qemu_plugin_register_vcpu_syscall_cb(id, on_system_call);
    return 0;
}
