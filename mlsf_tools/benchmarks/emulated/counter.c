/* A plugin for qemu-user that lets a program read how many instructions it has executed.
 *
 * Its arguments are the two ends of a pipe, `reader=FD` and `writer=FD`. Just before the program
 * reads from that pipe, the count of all its threads is written there as eight bytes.
 */
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* The part of qemu-plugin.h that is used, since Debian's and Ubuntu's packages leave it out. */
struct block;
struct info {
  const char *target;
};
size_t qemu_plugin_tb_n_insns(const struct block *);
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t, void (*)(uint64_t, struct block *));
void qemu_plugin_register_vcpu_tb_exec_cb(struct block *, void (*)(unsigned, void *), int, void *);
void qemu_plugin_register_vcpu_syscall_cb(uint64_t,
                                          void (*)(uint64_t, unsigned, int64_t, uint64_t));
int qemu_plugin_version = INTERFACE;

enum { THREADS = 1024, CACHE_LINE = 64, READS_NO_REGISTERS = 0 };
enum { READ_ON_ARM64 = 63, READ_ON_X86_64 = 0 };

/* Each thread has a counter in a cache line of its own, so none waits or loses a count. */
static struct {
  _Alignas(CACHE_LINE) volatile uint64_t executed;
} threads[THREADS];
static int reader, writer, read_call;

static void on_execution(unsigned thread, void *instructions) {
  threads[thread % THREADS].executed += (uintptr_t)instructions;
}

static void on_translation(uint64_t plugin, struct block *block) {
  void *instructions = (void *)qemu_plugin_tb_n_insns(block);
  qemu_plugin_register_vcpu_tb_exec_cb(block, on_execution, READS_NO_REGISTERS, instructions);
}

static void on_system_call(uint64_t plugin, unsigned thread, int64_t call, uint64_t file) {
  if (call != read_call || (int)file != reader) return;
  uint64_t total = 0;
  for (int each = 0; each < THREADS; each++) total += threads[each].executed;
  if (write(writer, &total, sizeof total) < 0) _exit(1); /* the program would wait for ever */
}

int qemu_plugin_install(uint64_t plugin, const struct info *info, int count, char **arguments) {
  if (count != 2 || sscanf(arguments[0], "reader=%d", &reader) != 1 ||
      sscanf(arguments[1], "writer=%d", &writer) != 1)
    return 1;
  read_call = strcmp(info->target, "x86_64") ? READ_ON_ARM64 : READ_ON_X86_64;
  qemu_plugin_register_vcpu_tb_trans_cb(plugin, on_translation);
  qemu_plugin_register_vcpu_syscall_cb(plugin, on_system_call);
  return 0;
}
