cmake_minimum_required(VERSION 3.21...4.1)
file(STRINGS python/hamadapt/_version.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(hamadapt VERSION ${version} LANGUAGES CXX)

option(HAMADAPT_PYTHON "Build the Python extension" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()

if(HAMADAPT_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
endif()
include(cmake/core.cmake)
if(HAMADAPT_PYTHON)
  include(cmake/host.cmake)
endif()
