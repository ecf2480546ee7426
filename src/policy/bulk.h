/*
 * Keeps what is read once in bulk away from a policy. Bulk is a flow of extents that the policy has
 * never heard of, far beyond light use. One that is read again while it is remembered is let in.
 */
#ifndef EXCES_POLICY_BULK_H
#define EXCES_POLICY_BULK_H

#include "policy/ghost.h"
#include "policy/inflow.h"
#include "policy/policy.h"

/* One disk's. Zeros are an empty one. */
struct bulk {
    struct inflow inflow;
    bool is_flowing;
    GArray *prelude;     /* of struct policy_access: let in since the bucket was last empty */
    struct ghost passed; /* with the time of each */
};

void bulk_clear(struct bulk *bulk);

/*
 * Whether to hide a read from `policy`, which plans for `capacity` bytes. When a flow proves to be
 * bulk, the policy is made to forget its beginning as well.
 */
bool bulk_passes_over(struct bulk *bulk, struct policy *policy, uint64_t capacity,
                      struct policy_access access, int64_t now);

/* Whether the latest read of the extent was passed over. */
bool bulk_has_passed(const struct bulk *bulk, struct extent_key key);

#endif
