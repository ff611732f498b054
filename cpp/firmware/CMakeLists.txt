# An exported controller. Use add_subdirectory() on this folder, and link hamadapt::controller.
cmake_minimum_required(VERSION 3.16...4.1)
project(hamadapt_controller LANGUAGES CXX)

if(CMAKE_SOURCE_DIR STREQUAL PROJECT_SOURCE_DIR AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()

add_library(hamadapt_controller STATIC hamadapt_controller.cpp)
add_library(hamadapt::controller ALIAS hamadapt_controller)
target_compile_features(hamadapt_controller PRIVATE cxx_std_17)
target_include_directories(hamadapt_controller PUBLIC .)
target_include_directories(hamadapt_controller SYSTEM PRIVATE include)
if(NOT MSVC)
  target_compile_options(hamadapt_controller PRIVATE
    -fno-exceptions -fno-rtti -fno-threadsafe-statics -fno-math-errno)
endif()
