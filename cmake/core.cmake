# The header-only core, hamadapt::core, and its Eigen.
add_library(hamadapt_core INTERFACE)
add_library(hamadapt::core ALIAS hamadapt_core)
target_compile_features(hamadapt_core INTERFACE cxx_std_17)
target_include_directories(hamadapt_core INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/cpp/include>)

if(HAMADAPT_PYTHON)
  # The build requirement cmeel-eigen supplies the headers, which also go into the wheel.
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c
            "from importlib.metadata import distribution as d; print(d('cmeel-eigen').locate_file('cmeel.prefix/include/eigen3').as_posix())"
    OUTPUT_VARIABLE HAMADAPT_EIGEN_DIR OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  target_include_directories(hamadapt_core SYSTEM INTERFACE $<BUILD_INTERFACE:${HAMADAPT_EIGEN_DIR}>)
else()
  find_package(Eigen3 REQUIRED NO_MODULE)
  target_link_libraries(hamadapt_core INTERFACE Eigen3::Eigen)
endif()

include(${CMAKE_CURRENT_LIST_DIR}/install.cmake)
