# The logic of the PX4 module as a shared library. Like a NuttX build of PX4, this adds the export's src/ folder
# under options with which the core could not compile.
cmake_minimum_required(VERSION 3.16...4.1)
project(px4_mode LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-nostdinc++ -Wall -Wextra -Wdouble-promotion -Wfloat-equal -Wshadow -Werror)
add_subdirectory(${EXPORT}/src external_modules)
add_library(px4_mode SHARED probe.cpp)
target_include_directories(px4_mode PRIVATE ${EXPORT}/src/${config_module_list_external})
target_link_libraries(px4_mode PRIVATE hamadapt_controller)
