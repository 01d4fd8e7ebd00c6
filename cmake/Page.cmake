# Bundles server/web/ and compiles it into `target`. npm works in the build folder, on a copy.
function(silverback_embed_page target)
  find_program(NPM npm REQUIRED)
  set(web ${PROJECT_SOURCE_DIR}/server/web)
  set(work ${PROJECT_BINARY_DIR}/web)
  file(MAKE_DIRECTORY ${work})

  set(manifests package.json package-lock.json tsconfig.json)
  list(TRANSFORM manifests PREPEND ${web}/)
  add_custom_command(
    OUTPUT ${work}/installed
    COMMAND ${CMAKE_COMMAND} -E copy ${manifests} .
    COMMAND ${NPM} ci --ignore-scripts --prefer-offline --no-audit --no-fund --loglevel=error
    COMMAND ${CMAKE_COMMAND} -E touch installed
    DEPENDS ${manifests}
    WORKING_DIRECTORY ${work}
    COMMENT "Installing the web page's packages")

  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${web}/src/*)
  set(embed ${PROJECT_SOURCE_DIR}/cmake/EmbedPage.cmake)
  add_custom_command(
    OUTPUT ${work}/generated/page_files.cc ${work}/web-page-licences.txt
    COMMAND ${CMAKE_COMMAND} -E copy_directory ${web}/src source
    COMMAND node_modules/.bin/esbuild source/main.ts --bundle --minify --format=esm --target=es2022
            --outdir=bundle --log-level=warning
    COMMAND ${CMAKE_COMMAND} -P ${embed}
    DEPENDS ${sources} ${embed} ${work}/installed
    WORKING_DIRECTORY ${work}
    COMMENT "Bundling the web page")
  # In a target of its own, the page does not wait for the libraries that `target` links.
  add_custom_target(silverback_page DEPENDS ${work}/generated/page_files.cc)
  add_dependencies(${target} silverback_page)
  target_sources(${target} PRIVATE ${work}/generated/page_files.cc)
endfunction()
