# The Crazyflie's pilot as a shared library, over an export that its own CMakeLists.txt builds.
cmake_minimum_required(VERSION 3.16...4.1)
project(pilot LANGUAGES C CXX)

set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_subdirectory(${EXPORT} export)
add_library(pilot SHARED pilot.c)
target_compile_options(pilot PRIVATE -std=c11 -Wall -Wextra -Wpedantic -Wdouble-promotion -Werror)
target_link_libraries(pilot PRIVATE hamadapt::controller m)
