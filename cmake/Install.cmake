# What `cmake --install` and the .deb hold.
include(CMakePackageConfigHelpers)
set(packaging ${PROJECT_SOURCE_DIR}/packaging)

install(TARGETS silverback)
# Under that name, slim images keep it.
install(FILES ${PROJECT_BINARY_DIR}/web/web-page-licences.txt TYPE DOC RENAME copyright)

install(FILES README.md CONTRIBUTING.md TYPE DOC)
install(DIRECTORY docs examples TYPE DOC)
install(FILES ${packaging}/silverback.rules.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/silverback)
install(FILES ${packaging}/silverback.sysusers DESTINATION lib/sysusers.d RENAME silverback.conf)
install(CODE "set(packaging ${packaging})
              set(staging ${PROJECT_BINARY_DIR})
              include(${PROJECT_SOURCE_DIR}/cmake/InstallService.cmake)")

install(DIRECTORY proto/silverback ${PROJECT_BINARY_DIR}/proto/generated/silverback TYPE INCLUDE
        FILES_MATCHING PATTERN *.proto PATTERN *.h PATTERN peer EXCLUDE)
install(FILES base/bytes.h base/duration.h base/histogram.h base/samples.h base/status.h
        DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/silverback/base)
install(DIRECTORY ${packaging}/forwarding/ DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/silverback)
install(DIRECTORY codecs DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/silverback FILES_MATCHING PATTERN *.h)
install(FILES client/client.h client/options.h client/series.h client/writer.h
        DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/silverback/client)

foreach(library base codecs proto client)
  set_target_properties(silverback_${library} PROPERTIES EXPORT_NAME ${library})
  target_compile_features(silverback_${library} INTERFACE cxx_std_20)
  install(TARGETS silverback_${library} EXPORT silverback
          INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
endforeach()
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/silverback)
install(EXPORT silverback NAMESPACE silverback:: FILE silverback-targets.cmake
        DESTINATION ${package_folder})
write_basic_package_version_file(silverback-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${packaging}/silverback-config.cmake ${PROJECT_BINARY_DIR}/silverback-config-version.cmake
        DESTINATION ${package_folder})

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The Silverback developers")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "in-memory time series database for monitoring")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "A server with gRPC and PromQL, its commands, and libraries for C++ programs.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "adduser, init-system-helpers, tzdata")
file(GLOB CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${packaging}/debian/*)
include(CPack)
