# The first python3 on PATH (pyenv, conda) often cannot import GNU Radio, so look for one that can.
if(NOT SKBUILD AND NOT Python_EXECUTABLE)
  execute_process(
    COMMAND sh "${PROJECT_SOURCE_DIR}/scripts/find-python"
    OUTPUT_VARIABLE found OUTPUT_STRIP_TRAILING_WHITESPACE)
  if(found)
    set(Python_EXECUTABLE "${found}" CACHE FILEPATH "The Python that GNU Radio uses")
  else()
    message(WARNING "No Python here imports GNU Radio, so only the array interface will work. "
                    "Install GNU Radio, or pass -DPython_EXECUTABLE=/path/to/its/python3.")
  endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
