// Steps an exported controller through inputs.bin, and writes results and costs to outputs.bin.
// cortex_m4.py has the same layouts.
#include "board.h"
#include "hamadapt_controller.h"

static struct {
  hamadapt_state state;
  hamadapt_reference reference;
  float dt;
} input;

static struct {
  Cost nothing;
  Cost nops;
  Cost init;
  Cost self_test;
  uint32_t passed;
} start;

static struct {
  Cost cost;
  uint32_t status;
  float command[HAMADAPT_ACTUATORS];
} output;

static void nothing(void) {}
static void nops(void) {
  __asm__ volatile(".rept 10000\n nop\n .endr");
}
static void init(void) {
  start.passed = hamadapt_init() == NULL;
}
static void self_test(void) {
  start.passed = start.passed && hamadapt_self_test() == NULL;
}
static void step(void) {
  output.status = hamadapt_step(&input.state, &input.reference, input.dt, true, output.command);
}

int main(void) {
  const int inputs = board_open("inputs.bin", false);
  const int outputs = board_open("outputs.bin", true);
  if (inputs < 0 || outputs < 0) {
    return 1;
  }
  start.nothing = board_measure(nothing);
  start.nops = board_measure(nops);
  start.init = board_measure(init);
  start.self_test = board_measure(self_test);
  board_write(outputs, &start, sizeof start);
  while (board_read(inputs, &input, sizeof input)) {
    output.cost = board_measure(step);
    board_write(outputs, &output, sizeof output);
  }
  return 0;
}
