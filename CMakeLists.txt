cmake_minimum_required(VERSION 3.21)
project(bobbin VERSION 0.1.0 LANGUAGES C CXX)

option(BOBBIN_DEVELOP "Build the tests, the examples and the benchmarks too" OFF)
set(BOBBIN_SANITIZE "" CACHE STRING "A value for -fsanitize, such as thread or address,undefined")

include(GNUInstallDirs)
set(THREADS_PREFER_PTHREAD_FLAG ON)
find_package(Threads REQUIRED)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()
if(BOBBIN_DEVELOP)
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  if(NOT MSVC)
    add_compile_options(-Wall -Wextra)
  endif()
endif()
if(MSVC)
  add_compile_options(/bigobj /utf-8 /wd5030) # it does not know GCC's attributes, which are hints
  add_compile_definitions(NOMINMAX)
else()
  # The first keeps the results the same on every CPU, and the second lets selections be vectorized.
  set(exact_arithmetic -ffp-contract=off -fno-trapping-math)
endif()
if(BOBBIN_SANITIZE)
  add_compile_options(-fsanitize=${BOBBIN_SANITIZE} -fno-sanitize-recover=all -g)
  add_link_options(-fsanitize=${BOBBIN_SANITIZE})
endif()

# binding.gyp reads the same list.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS native/sources.txt)
function(bobbin_sources result folders)
  file(STRINGS ${PROJECT_SOURCE_DIR}/native/sources.txt sources REGEX "^(${folders})/")
  list(TRANSFORM sources PREPEND ${PROJECT_SOURCE_DIR}/native/)
  set(${result} ${sources} PARENT_SCOPE)
endfunction()

function(bobbin_internal target)
  target_compile_features(${target} PRIVATE cxx_std_20)
  target_compile_options(${target} PRIVATE $<$<CONFIG:>:-O2>) # a user's project may set no build type
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/native)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
endfunction()

# Compiles a folder of the target's sources as one file, in a quarter of the time, as binding.gyp
# does.
function(bobbin_unity target folder)
  bobbin_sources(sources ${folder})
  set_source_files_properties(${sources} PROPERTIES UNITY_GROUP ${folder})
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
endfunction()

bobbin_sources(sources "core|os|sync|c_api")
add_library(bobbin STATIC ${sources})
bobbin_unity(bobbin core)
add_library(bobbin::bobbin ALIAS bobbin)
bobbin_internal(bobbin)
if(WIN32)
  set(sources windows.cc)
  target_link_libraries(bobbin PRIVATE synchronization)
elseif(APPLE)
  set(sources lot.cc macos.cc posix.cc)
else()
  set(sources cgroup.cc linux.cc posix.cc)
endif()
list(TRANSFORM sources PREPEND ${PROJECT_SOURCE_DIR}/native/os/)
target_sources(bobbin PRIVATE ${sources})
target_include_directories(bobbin PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/native/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(bobbin PUBLIC Threads::Threads PRIVATE ${CMAKE_DL_LIBS})
# A project that enables only C links with the C compiler, which leaves these out.
target_link_libraries(bobbin INTERFACE "$<$<LINK_LANGUAGE:C>:${CMAKE_CXX_IMPLICIT_LINK_LIBRARIES}>")

include(native/bobbin-plugin.cmake)

include(CMakePackageConfigHelpers)
set(package ${CMAKE_INSTALL_LIBDIR}/cmake/bobbin)
write_basic_package_version_file(bobbin-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(TARGETS bobbin EXPORT bobbin-targets)
install(DIRECTORY native/include/bobbin TYPE INCLUDE)
install(EXPORT bobbin-targets NAMESPACE bobbin:: DESTINATION ${package})
install(FILES native/bobbin-config.cmake native/bobbin-plugin.cmake
        ${PROJECT_BINARY_DIR}/bobbin-config-version.cmake DESTINATION ${package})

if(BOBBIN_DEVELOP OR (CMAKE_JS_INC AND PROJECT_IS_TOP_LEVEL))
  bobbin_sources(sources "kernels")
  add_library(kernels OBJECT ${sources})
  bobbin_internal(kernels)
  target_include_directories(kernels PRIVATE native/include)
  target_compile_options(kernels PRIVATE ${exact_arithmetic})
endif()

# cmake-js sets CMAKE_JS_INC. The addon goes where node-gyp-build looks first, or with a sanitizer
# or for another system where it looks if BOBBIN_PREBUILD names the build folder.
if(CMAKE_JS_INC AND PROJECT_IS_TOP_LEVEL)
  bobbin_sources(sources "plugin|foreign|addon")
  add_library(addon MODULE ${sources} ${CMAKE_JS_SRC})
  bobbin_internal(addon)
  bobbin_unity(addon addon)
  target_include_directories(addon SYSTEM PRIVATE ${CMAKE_JS_INC})
  target_compile_definitions(addon PRIVATE NAPI_VERSION=8 NAPI_CPP_EXCEPTIONS
    NODE_ADDON_API_CPP_EXCEPTIONS_ALL NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS
    NODE_API_NO_EXTERNAL_BUFFERS_ALLOWED)
  target_link_libraries(addon PRIVATE bobbin kernels ${CMAKE_JS_LIB})
  if(APPLE)
    target_link_options(addon PRIVATE LINKER:-undefined,dynamic_lookup)
  elseif(MSVC)
    # cmake-js names an import library for Node-API, and leaves it to the project to make it.
    if(CMAKE_JS_NODELIB_DEF AND CMAKE_JS_NODELIB_TARGET)
      separate_arguments(machine WINDOWS_COMMAND "${CMAKE_STATIC_LINKER_FLAGS}")
      execute_process(COMMAND ${CMAKE_AR} /def:${CMAKE_JS_NODELIB_DEF}
        /out:${CMAKE_JS_NODELIB_TARGET} ${machine} COMMAND_ERROR_IS_FATAL ANY)
    endif()
    # Electron's program is not node.exe. cmake-js gives this flag to SHARED libraries alone.
    target_link_options(addon PRIVATE /DELAYLOAD:node.exe)
    target_link_libraries(addon PRIVATE delayimp)
    # Or the addon's import library would replace the static library, bobbin.lib.
    set_target_properties(addon PROPERTIES ARCHIVE_OUTPUT_NAME addon)
  endif()
  set(root ${PROJECT_SOURCE_DIR})
  if(BOBBIN_SANITIZE OR CMAKE_CROSSCOMPILING)
    set(root ${PROJECT_BINARY_DIR})
  endif()
  # With a generator expression, Visual Studio and Xcode add no folder for the configuration.
  set_target_properties(addon PROPERTIES OUTPUT_NAME bobbin PREFIX "" SUFFIX .node
    LIBRARY_OUTPUT_DIRECTORY $<1:${root}/build/Release>)
endif()

if(BOBBIN_DEVELOP)
  # Every program, plug-in and helper addon goes in one folder, where scripts find it.
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY $<1:${PROJECT_BINARY_DIR}/bin>)
  set(CMAKE_LIBRARY_OUTPUT_DIRECTORY $<1:${PROJECT_BINARY_DIR}/bin>)
  set(CMAKE_C_STANDARD 99)
  set(CMAKE_CXX_STANDARD 20)

  # A library that sees the public headers alone, built as part of the target `group`.
  function(bobbin_module group name suffix)
    add_library(${name} MODULE ${ARGN})
    target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/native/include)
    target_include_directories(${name} SYSTEM PRIVATE ${CMAKE_JS_INC})
    set_target_properties(${name} PROPERTIES PREFIX "" SUFFIX ${suffix})
    add_dependencies(${group} ${name})
  endfunction()

  function(bobbin_program group name)
    add_executable(${name} ${ARGN})
    target_link_libraries(${name} PRIVATE bobbin::bobbin)
    add_dependencies(${group} ${name})
  endfunction()

  enable_testing()
  foreach(group examples tests bench)
    add_custom_target(${group})
    if(TARGET addon)
      add_dependencies(${group} addon)
    endif()
  endforeach()
  add_dependencies(tests examples)
  add_dependencies(bench examples)
  add_subdirectory(examples)
  add_subdirectory(native/test)
  if(TARGET addon AND CMAKE_SYSTEM_NAME STREQUAL Linux AND NOT CMAKE_CROSSCOMPILING)
    add_subdirectory(fuzz)
    add_subdirectory(test/fixtures)
    add_subdirectory(bench)
  endif()
endif()
