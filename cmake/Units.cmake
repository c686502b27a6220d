# Joins the files of lib/ into a few translation units. Most of a kernel's time in the compiler
# would otherwise go into the headers of Highway and pybind11, again for each file.
# So two files of one unit must not use the same name for different things, even file-local ones.

# Each unit, and its files. A file goes to the first that matches.
set(unit_patterns
  bindings "^bindings/"
  networks "^detectors/(detnet|fullycon|list)"
  detectors "^detectors/"
  engine "^(engine|linalg|runtime|simd)/"
  codes "^codes/"
  receivers ".")

# Writes the units into `folder`, and sets `units` to their paths.
function(write_units folder)
  set(lib "${PROJECT_SOURCE_DIR}/lib")
  file(GLOB left RELATIVE "${lib}" CONFIGURE_DEPENDS "${lib}/*/*.cc")
  while(unit_patterns)
    list(POP_FRONT unit_patterns unit pattern)
    set(files ${left})
    list(FILTER files INCLUDE REGEX "${pattern}")
    list(FILTER left EXCLUDE REGEX "${pattern}")
    set(each_target "")
    set(once "")
    foreach(file IN LISTS files)
      file(STRINGS "${lib}/${file}" is_simd REGEX "^#define HWY_TARGET_INCLUDE")
      string(MAKE_C_IDENTIFIER "${file}" id)
      if(is_simd)
        string(APPEND each_target "#undef HWY_TARGET_INCLUDE\n#include \"${file}\"\n")
      else() # each file of bindings has a kPart
        string(APPEND once "#undef kPart\n#define kPart kPart_${id}\n#include \"${file}\"\n")
      endif()
    endforeach()
    set(text "${once}")
    if(each_target) # Highway includes the unit again for each further target
      set(itself "#undef HWY_TARGET_INCLUDE\n#define HWY_TARGET_INCLUDE \"${unit}_unit.cc\"\n")
      set(text "${itself}#include <hwy/foreach_target.h>\n${each_target}${itself}")
      string(APPEND text "#if HWY_ONCE\n${once}#endif\n")
    endif()
    file(GENERATE OUTPUT "${folder}/${unit}_unit.cc" CONTENT "${text}")
    list(APPEND units "${folder}/${unit}_unit.cc")
  endwhile()
  set(units ${units} PARENT_SCOPE)
endfunction()
