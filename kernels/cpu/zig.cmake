# Compile with zig, from the Python package ziglang. It holds clang and the C libraries of Linux,
# macOS and Windows. The variable GQ_TARGET of the environment names one, as x86_64-linux-gnu.2.28.
if(NOT DEFINED ENV{GQ_ZIG})  # the trial builds of CMake inherit it
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c "import ziglang; print(ziglang.__path__[0], end='')"
    OUTPUT_VARIABLE folder COMMAND_ERROR_IS_FATAL ANY)
  find_program(zig zig PATHS ${folder} NO_DEFAULT_PATH NO_CACHE REQUIRED)
  set(ENV{GQ_ZIG} ${zig})
endif()

# Without a target, zig would tune to this processor, and the module would crash on another.
if(NOT DEFINED ENV{GQ_TARGET})
  set(ENV{GQ_TARGET} native)
endif()
set(CMAKE_CXX_COMPILER $ENV{GQ_ZIG} c++ -target $ENV{GQ_TARGET} -mcpu=baseline)
set(CMAKE_CXX_FLAGS_INIT -g0)
set(CMAKE_MODULE_LINKER_FLAGS_INIT -s)
set(CMAKE_CXX_LINKER_DEPFILE_SUPPORTED FALSE)
set(CMAKE_AR $ENV{GQ_ZIG} CACHE FILEPATH "")
set(CMAKE_CXX_CREATE_STATIC_LIBRARY "<CMAKE_AR> ar rcs <TARGET> <OBJECTS>")
