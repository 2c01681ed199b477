cmake_minimum_required(VERSION 3.26)
project(gpuquat_kernels LANGUAGES CXX)

option(GQ_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
option(GQ_WERROR "Treat warnings as errors" OFF)
option(GQ_AVX2 "Build the AVX2 level on x86-64" ON)
option(GQ_AVX512 "Build the AVX-512 level on x86-64" ON)
option(GQ_BINDING "Build the Python module, and not only the kernels" ON)

# On Windows, g++ does not align the stack for the vectors of AVX.
if(MSVC OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang"
   OR (WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU"))
  message(FATAL_ERROR "The kernels need clang++, zig or, outside Windows, g++")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
find_package(Threads REQUIRED)

# Never -march=native, which makes a wheel that crashes elsewhere, and never -ffast-math, which
# breaks the scaling and the checks for NaN.
add_library(options INTERFACE)
target_compile_options(options INTERFACE -Wall -Wextra -ffp-contract=fast -fno-math-errno
                                         $<$<BOOL:${GQ_WERROR}>:-Werror>)
if(GQ_SANITIZE)
  set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_compile_options(options INTERFACE ${sanitizers} -O1 -g1 -DGQ_SANITIZE
                         -fno-sanitize-address-use-after-scope
                         --param=asan-instrumentation-with-call-threshold=0)
  target_link_options(options INTERFACE ${sanitizers})
endif()

add_library(kernels STATIC
  runtime/levels.cpp runtime/scratch.cpp runtime/system.cpp runtime/threads.cpp
  sparse/dissection.cpp sparse/matching.cpp sparse/minimum_degree.cpp sparse/multifrontal.cpp
  sparse/ordering.cpp sparse/plan.cpp)
set_source_files_properties(runtime/system.cpp PROPERTIES COMPILE_OPTIONS -fno-exceptions)
target_link_libraries(kernels PUBLIC options Threads::Threads)

# The flags of each level must match what runtime/levels.cpp asks of the processor.
function(add_level name vector_bytes)
  add_library(${name} OBJECT
    level.cpp blur.cpp entrywise.cpp evaluate.cpp interleave.cpp patches.cpp
    reduce.cpp rotations.cpp sparse/fronts.cpp sparse/incomplete.cpp sparse/product.cpp
    sparse/substitution.cpp stencil.cpp
    product/direct.cpp product/dots.cpp product/packed.cpp product/product.cpp
    panels/bands.cpp panels/factor.cpp panels/pivoted_cholesky.cpp panels/rearrange.cpp
    panels/triangular.cpp eigen/divide.cpp eigen/iteration.cpp eigen/recurrence.cpp
    small_matrix/exponential.cpp small_matrix/factor.cpp small_matrix/pinv.cpp small_matrix/solve.cpp small_matrix/spectral.cpp)
  target_compile_definitions(${name} PRIVATE GQ_LEVEL=${name} GQ_VECTOR_BYTES=${vector_bytes})
  target_include_directories(${name} PRIVATE .)  # where the common algorithms find matrix.h
  target_compile_options(${name} PRIVATE ${ARGN})
  target_link_libraries(${name} PRIVATE options)
  string(TOUPPER ${name} capitals)
  target_compile_definitions(kernels PRIVATE GQ_HAS_${capitals})
  target_sources(kernels PRIVATE $<TARGET_OBJECTS:${name}>)
endfunction()

include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" GQ_X86)
add_level(portable 16)
if(GQ_X86 AND GQ_AVX2)
  add_level(avx2 32 -mavx2 -mfma)
endif()
if(GQ_X86 AND GQ_AVX512)
  add_level(avx512 64 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma -mbmi2)
endif()

if(GQ_BINDING)
  find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module NumPy
               ${SKBUILD_SABI_COMPONENT})
  find_package(nanobind CONFIG REQUIRED)
  add_compile_options("SHELL:-include stdio.h")  # nanobind needs it, and the stable ABI omits it
  nanobind_add_module(_gpuquat_kernels STABLE_ABI NOMINSIZE NOSTRIP NB_SUPPRESS_WARNINGS
    binding/allocation.cpp binding/array.cpp binding/eigen.cpp binding/factors.cpp binding/maps.cpp
    binding/method.cpp binding/module.cpp binding/panels.cpp binding/pictures.cpp binding/products.cpp
    binding/rotations.cpp binding/fast_paths.cpp binding/sparse.cpp binding/small_matrix.cpp)
  target_link_libraries(_gpuquat_kernels PRIVATE kernels Python::NumPy)
  install(TARGETS _gpuquat_kernels LIBRARY DESTINATION .)
endif()
