cmake_minimum_required(VERSION 3.16...4.1)
project(hamadapt_example LANGUAGES CXX)

find_package(hamadapt REQUIRED)

add_executable(hover hover.cpp)
target_link_libraries(hover PRIVATE hamadapt::core)
