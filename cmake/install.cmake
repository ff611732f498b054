# Installs the core for find_package(hamadapt): under a prefix, or with its Eigen into the wheel.
include(CMakePackageConfigHelpers)

if(HAMADAPT_PYTHON)
  set(include_dir hamadapt/include)
  set(package_dir hamadapt/cmake)
  set(find_eigen "")
  # Eigen/Core, Eigen/Geometry and what they include.
  foreach(module Core Geometry Cholesky Householder Jacobi LU QR SVD)
    install(FILES ${HAMADAPT_EIGEN_DIR}/Eigen/${module} DESTINATION ${include_dir}/Eigen COMPONENT core)
    install(DIRECTORY ${HAMADAPT_EIGEN_DIR}/Eigen/src/${module} DESTINATION ${include_dir}/Eigen/src COMPONENT core)
  endforeach()
  install(DIRECTORY ${HAMADAPT_EIGEN_DIR}/Eigen/src/misc ${HAMADAPT_EIGEN_DIR}/Eigen/src/plugins
          DESTINATION ${include_dir}/Eigen/src COMPONENT core)
  install(FILES cmake/LICENSE.Eigen DESTINATION ${include_dir} COMPONENT core)
  install(FILES LICENSE RENAME LICENSE.hamadapt DESTINATION ${include_dir} COMPONENT core)
  install(DIRECTORY cpp/firmware DESTINATION hamadapt COMPONENT core)
else()
  include(GNUInstallDirs)
  set(include_dir ${CMAKE_INSTALL_INCLUDEDIR})
  set(package_dir ${CMAKE_INSTALL_DATADIR}/cmake/hamadapt)
  set(find_eigen "find_dependency(Eigen3 NO_MODULE)")
  install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR} COMPONENT core)
endif()

set_target_properties(hamadapt_core PROPERTIES EXPORT_NAME core)
install(DIRECTORY cpp/include/hamadapt DESTINATION ${include_dir} COMPONENT core)
install(TARGETS hamadapt_core EXPORT hamadaptTargets INCLUDES DESTINATION ${include_dir})
install(EXPORT hamadaptTargets NAMESPACE hamadapt:: DESTINATION ${package_dir} COMPONENT core)

file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/package/hamadaptConfig.cmake @ONLY CONTENT [[
include(CMakeFindDependencyMacro)
@find_eigen@
include("${CMAKE_CURRENT_LIST_DIR}/hamadaptTargets.cmake")
]])
write_basic_package_version_file(${PROJECT_BINARY_DIR}/package/hamadaptConfigVersion.cmake
                                 COMPATIBILITY SameMajorVersion ARCH_INDEPENDENT)
install(DIRECTORY ${PROJECT_BINARY_DIR}/package/ DESTINATION ${package_dir} COMPONENT core)
