/* The kernel's permission check, for requests that do not come through the kernel. Pure. */
#ifndef EXCES_ENGINE_ADVICE_ACCESS_H
#define EXCES_ENGINE_ADVICE_ACCESS_H

#include "catalog/nodes.h"
#include "engine/advice/advice.h"

/* The socket can be reached without passing the kernel's check of who may enter the mount. */
int access_admit(const struct engine *engine, const struct adviser *adviser, struct error *error);

/* Whether mode and ACL grant all of `wanted`, which is R_OK, X_OK or both. See acl(5). */
bool access_allows(const struct adviser *adviser, const struct node *node, unsigned wanted);

#endif
