# Sets `target_definitions`, which tell Highway the SIMD targets to compile.

# The kernels keep arrays of vectors, which targets of run-time width (SVE, RVV) cannot; those
# processors run NEON or plain C++. The other targets left out would only lengthen the build.
set(disabled "HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128|HWY_RVV|(HWY_AVX3-1)")

# The best x86 target of this processor, or nothing. It is looked up anew each time, since a build
# folder may have been copied here.
set(native "")
if((MIMODET_NATIVE OR MIMODET_SANITIZE) AND NOT CMAKE_CROSSCOMPILING)
  execute_process(COMMAND "${CMAKE_CXX_COMPILER}" -march=native -dM -E -x c++ /dev/null
    OUTPUT_VARIABLE macros ERROR_QUIET)
  foreach(level "SSE4;x86_64;SSE4_2;AES;PCLMUL" "AVX2;AVX2;FMA;BMI2;F16C"
                "AVX3;AVX512F;AVX512VL;AVX512DQ;AVX512BW")
    list(POP_FRONT level name)
    foreach(feature IN LISTS level)
      if(NOT macros MATCHES "#define __${feature}__ ")
        set(name "")
      endif()
    endforeach()
    if(NOT name)
      break()
    endif()
    set(native "${name}")
  endforeach()
endif()

if(MIMODET_SANITIZE)
  string(APPEND disabled "|HWY_SSE4") # it takes AVX2's paths, and sanitized builds are slow
  if(native STREQUAL "AVX2")
    string(APPEND disabled "|HWY_AVX3") # it could not be run here
  endif()
endif()
set(target_definitions "HWY_DISABLED_TARGETS=(${disabled})")

# No -march goes with this. Only the kernels themselves use the target's instructions, so on an
# older processor the module still loads, and can say what is wrong.
if(MIMODET_NATIVE AND native)
  message(STATUS "Compiling the kernels for ${native} only")
  list(APPEND target_definitions HWY_COMPILE_ONLY_STATIC "HWY_BASELINE_TARGETS=HWY_${native}")
endif()
