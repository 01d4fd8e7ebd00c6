// The web page, which the build bundles from server/web/ into the program.
#pragma once

#include <vector>

#include "silverback/server/http/routes.h"

namespace silverback::server {

// These routes need no token: the files hold no data, and the page is where a user enters the
// token.
std::vector<HttpRoute> PageRoutes();

}  // namespace silverback::server
