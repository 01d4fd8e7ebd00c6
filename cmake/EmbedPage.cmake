# A script that runs in the page's build folder. It writes the definition of PageFiles(), and
# gathers the licences of the packages in the bundle.
cmake_minimum_required(VERSION 3.25)

function(embed path type file)
  file(SHA1 ${file} hash)
  file(READ ${file} hex HEX)
  string(REGEX REPLACE "(..)" "\\\\x\\1" bytes "${hex}")
  string(APPEND entries
         "{\"${path}\", \"${type}; charset=utf-8\", R\"(W/\"${hash}\")\", \"${bytes}\"sv},\n")
  return(PROPAGATE entries)
endfunction()

embed(/ text/html source/index.html)
embed(/assets/icon.svg image/svg+xml source/icon.svg)
embed(/assets/main.css text/css bundle/main.css)
embed(/assets/main.js text/javascript bundle/main.js)

file(WRITE generated/page_files.cc "#include \"silverback/server/http/page_files.h\"
using namespace std::string_view_literals;
std::span<const silverback::server::PageFile> silverback::server::PageFiles() {
static constexpr PageFile kFiles[] = {
${entries}};
return kFiles;
}
")

file(GLOB licences RELATIVE ${CMAKE_CURRENT_BINARY_DIR}/node_modules
     node_modules/*/LICENSE* node_modules/@*/*/LICENSE* node_modules/@*/*/NOTICE*)
file(WRITE web-page-licences.txt "Silverback's web page is built with these packages.\n")
foreach(licence IN LISTS licences)
  file(READ node_modules/${licence} text)
  file(APPEND web-page-licences.txt "\n==== ${licence}\n\n${text}")
endforeach()
