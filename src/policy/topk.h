/*
 * The top-k matrix (EXCES paper, 5.1): n ranks in order, in about sqrt(n) columns. Each column is
 * a sorted ring with an offset, so a whole column shifts by one place in constant time, and
 * insert, remove and update take O(sqrt n). Unlike the paper's, it grows and shrinks at both ends,
 * where most changes fall, and allocates columns as it fills.
 *
 * The caller owns the ranks. No two may be equal, and a member changes only through topk_update.
 */
#ifndef EXCES_POLICY_TOPK_H
#define EXCES_POLICY_TOPK_H

#include <stddef.h>

#include "policy/rank.h"

struct topk;

struct topk *topk_create(void);
void topk_destroy(struct topk *topk);

size_t topk_count(const struct topk *topk);

/* The member with `index` others below it, or above it; NULL if there is none. Constant time. */
struct rank *topk_from_bottom(const struct topk *topk, size_t index);
struct rank *topk_from_top(const struct topk *topk, size_t index);

void topk_insert(struct topk *topk, struct rank *rank);
void topk_remove(struct topk *topk, const struct rank *member);
void topk_update(struct topk *topk, struct rank *member, struct rank value);

/* Removes and returns the lowest member if there are more than `k`; otherwise NULL. */
struct rank *topk_take_excess(struct topk *topk, size_t k);

#endif
