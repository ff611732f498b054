#include "board.h"

#include <string.h>

extern uint32_t data_source[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];
int main(void);

#define REGISTER(address) (*(volatile uint32_t*)(address))
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)  // 24 bits, counting down

enum { kOpen = 1, kWrite = 5, kRead = 6, kExit = 0x18 };  // Arm's semihosting calls
enum { kFinished = 0x20026, kFailed = 0x20023 };
enum { kPaintedWords = 1024, kPaint = 0x5AFEC0DE, kMostTicks = 0xFFFFFF };

static int ask_host(int call, uintptr_t argument) {
  register int r0 __asm__("r0") = call;
  register uintptr_t r1 __asm__("r1") = argument;
  __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
  return r0;
}

int board_open(const char* name, bool writing) {
  const uintptr_t block[] = {(uintptr_t)name, writing ? 5 : 1, strlen(name)};  // "wb" or "rb"
  return ask_host(kOpen, (uintptr_t)block);
}

bool board_read(int file, void* data, size_t size) {
  const uintptr_t block[] = {(uintptr_t)file, (uintptr_t)data, size};
  return ask_host(kRead, (uintptr_t)block) == 0;
}

void board_write(int file, const void* data, size_t size) {
  const uintptr_t block[] = {(uintptr_t)file, (uintptr_t)data, size};
  ask_host(kWrite, (uintptr_t)block);
}

Cost board_measure(void (*function)(void)) {
  volatile uint32_t* top;
  __asm__ volatile("mov %0, sp" : "=r"(top));
  volatile uint32_t* deepest = top - kPaintedWords;
  for (volatile uint32_t* word = deepest; word < top; ++word) {
    *word = kPaint;
  }
  const uint32_t before = SYSTICK_VALUE;
  function();
  const uint32_t after = SYSTICK_VALUE;
  while (deepest < top && *deepest == kPaint) {
    ++deepest;
  }
  return (Cost){(before - after) & (uint32_t)kMostTicks, (uint32_t)(top - deepest) * sizeof(uint32_t)};
}

static void on_fault(void) {
  ask_host(kExit, kFailed);
}

void on_reset(void) {
  COPROCESSOR_ACCESS |= 0xFU << 20U;  // the FPU
  __asm__ volatile("dsb\n isb");
  memcpy(data_start, data_source, (uintptr_t)data_end - (uintptr_t)data_start);
  memset(bss_start, 0, (uintptr_t)bss_end - (uintptr_t)bss_start);
  SYSTICK_RELOAD = kMostTicks;
  SYSTICK_VALUE = 0;
  SYSTICK_CONTROL = 5;  // on, at the processor's clock
  ask_host(kExit, main() == 0 ? kFinished : kFailed);
}

__attribute__((section(".vectors"), used)) static const struct {
  uint32_t* stack;
  void (*handlers[6])(void);
} vectors = {stack_top, {on_reset, on_fault, on_fault, on_fault, on_fault, on_fault}};
