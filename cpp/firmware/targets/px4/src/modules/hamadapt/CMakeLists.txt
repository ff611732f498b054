px4_add_module(
  MODULE modules__hamadapt
  MAIN hamadapt
  STACK_MAIN 4096  # The self-test runs in the task of `hamadapt start`.
  SRCS module.cpp
  MODULE_CONFIG module.yaml
  DEPENDS hamadapt_controller
  EXTERNAL
)
target_link_libraries(modules__hamadapt PRIVATE px4_work_queue)
