// The web page, which the build bundles from server/web/ into the program.
#pragma once

#include <vector>

#include "silverback/server/http/routes.h"

namespace silverback::server {

// They need no token: the files hold no data, and the page is where one enters it.
std::vector<HttpRoute> PageRoutes();

}  // namespace silverback::server
