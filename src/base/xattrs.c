#include "base/xattrs.h"

struct wire_reader xattrs_iterate(GBytes *set)
{
    struct wire_reader iterator = {0};

    if (set)
        iterator.next = g_bytes_get_data(set, &iterator.left);
    return iterator;
}

bool xattrs_next(struct wire_reader *iterator, const char **name, struct slice *value)
{
    *name = wire_get_string(iterator);
    *value = wire_get_bytes(iterator);
    return !iterator->failed;
}

bool xattrs_find(GBytes *set, const char *name, struct slice *value)
{
    struct wire_reader iterator = xattrs_iterate(set);
    const char *candidate;

    while (xattrs_next(&iterator, &candidate, value))
        if (strcmp(candidate, name) == 0)
            return true;
    return false;
}

static void put_pair(GByteArray *packed, const char *name, struct slice value)
{
    wire_put_string(packed, name);
    wire_put_bytes(packed, value);
}

void xattrs_assign(GBytes **set, const char *name, const struct slice *value)
{
    GByteArray *packed = g_byte_array_new();
    struct wire_reader iterator = xattrs_iterate(*set);
    const char *kept_name;
    struct slice kept_value;

    while (xattrs_next(&iterator, &kept_name, &kept_value))
        if (strcmp(kept_name, name) != 0)
            put_pair(packed, kept_name, kept_value);
    if (value)
        put_pair(packed, name, *value);
    g_bytes_unref(*set);
    *set = g_byte_array_free_to_bytes(packed);
    if (g_bytes_get_size(*set) == 0)
        g_clear_pointer(set, g_bytes_unref);
}

void xattrs_copy_one(GBytes **set, GBytes *from, const char *name)
{
    struct slice value;

    xattrs_assign(set, name, xattrs_find(from, name, &value) ? &value : NULL);
}

bool xattrs_equal(GBytes *a, GBytes *b)
{
    return a && b ? g_bytes_equal(a, b) : a == b;
}

GBytes *xattrs_ref(GBytes *set)
{
    return set ? g_bytes_ref(set) : NULL;
}
