# PX4 adds this folder when EXTERNAL_MODULES_LOCATION names the one above it.
set(config_module_list_external modules/hamadapt PARENT_SCOPE)

# The core needs the toolchain's C++ headers, which PX4 replaces with NuttX's. So it is a library of its own,
# and takes from PX4 only the options that describe the processor. It links to no C++ runtime.
get_directory_property(options COMPILE_OPTIONS)
list(FILTER options INCLUDE REGEX "^-(m|ffixed-|fsanitize|g$)")
set_directory_properties(PROPERTIES COMPILE_OPTIONS "" COMPILE_DEFINITIONS "" INCLUDE_DIRECTORIES "")
add_compile_options(${options} -O2 -ffunction-sections -fdata-sections)
add_subdirectory(core)
