// What the test image needs of an STM32F405 under QEMU: the host's files, a clock, and the stack's depth.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

int board_open(const char* name, bool writing);
/// False at the end of the file.
bool board_read(int file, void* data, size_t size);
void board_write(int file, const void* data, size_t size);

typedef struct {
  uint32_t ticks;
  uint32_t stack;  // bytes
} Cost;

Cost board_measure(void (*function)(void));
