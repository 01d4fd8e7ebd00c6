# Runs at install time, when the prefix is known: the unit names the program and the settings file.
set(etc ${CMAKE_INSTALL_PREFIX}/etc)
if(CMAKE_INSTALL_PREFIX STREQUAL "/usr")
  set(etc /etc)
endif()

configure_file(${packaging}/silverback.service.in ${staging}/silverback.service @ONLY)
file(INSTALL ${staging}/silverback.service DESTINATION ${CMAKE_INSTALL_PREFIX}/lib/systemd/system)

# Installing again must not undo an operator's settings.
if(NOT EXISTS $ENV{DESTDIR}${etc}/silverback/silverback.yaml)
  file(INSTALL ${packaging}/silverback.yaml DESTINATION ${etc}/silverback)
endif()
