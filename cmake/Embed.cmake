# Writes `output`, a source that defines viewer_asset() for the NAME=PATH pairs that follow.
function(arcfpm_embed output)
  set(body "")
  foreach(pair IN LISTS ARGN)
    string(REGEX MATCH "^([^=]+)=(.+)$" pair ${pair})
    set(name ${CMAKE_MATCH_1})
    set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${CMAKE_MATCH_2})
    file(READ ${CMAKE_MATCH_2} hex HEX)
    string(REGEX REPLACE "(..)" "\\\\x\\1" bytes "${hex}")
    string(APPEND body "  if (name == \"${name}\") return \"${bytes}\";\n")
  endforeach()
  file(CONFIGURE OUTPUT ${output} @ONLY CONTENT
    "#include \"viewer/assets.hpp\"\nstd::string_view arcfpm::viewer_asset(std::string_view name) {\n@body@  return {};\n}\n")
endfunction()
