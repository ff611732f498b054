# The compiled core for hosts, and the Python extension over it.
add_library(hamadapt_host STATIC cpp/host/engine.cpp)
target_include_directories(hamadapt_host PUBLIC cpp)
find_package(Threads REQUIRED)
target_link_libraries(hamadapt_host PUBLIC hamadapt::core Threads::Threads)
target_compile_definitions(hamadapt_host PUBLIC HAMADAPT_DOUBLE3_ALIGNMENT=32)
set_target_properties(hamadapt_host PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
if(MSVC)
  target_compile_options(hamadapt_host PUBLIC /utf-8 /bigobj)
else()
  target_compile_options(hamadapt_host PUBLIC -Wall -Wextra -Wno-psabi -fno-math-errno PRIVATE -ffp-contract=fast)
endif()

# Ask the compiler, not the machine: they differ in a cross-build.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
#if !defined(__x86_64__) && !defined(_M_X64)
#error
#endif
int main() {}" HAMADAPT_X86_64)
if(HAMADAPT_X86_64)
  # Last in the link, so that the linker takes shared standard-library code from the portable objects.
  target_sources(hamadapt_host PRIVATE cpp/host/engine_avx2.cpp)
  target_compile_definitions(hamadapt_host PRIVATE HAMADAPT_AVX2)
  set_source_files_properties(cpp/host/engine_avx2.cpp PROPERTIES
    COMPILE_OPTIONS "$<IF:$<BOOL:${MSVC}>,/arch:AVX2,-mavx2;-mfma>")
endif()

find_package(pybind11 CONFIG REQUIRED)
# No link-time optimisation: it would mix the two instruction sets.
pybind11_add_module(_core NO_EXTRAS
  cpp/bindings/module.cpp cpp/bindings/config.cpp cpp/bindings/controllers.cpp cpp/bindings/references.cpp
  cpp/bindings/simulation.cpp cpp/bindings/step.cpp cpp/bindings/timing.cpp)
set_target_properties(_core PROPERTIES UNITY_BUILD ON) # pybind11 is then parsed once
target_link_libraries(_core PRIVATE hamadapt_host)
install(TARGETS _core DESTINATION hamadapt)
