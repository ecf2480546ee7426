#include "engine/drain/conflict.h"

#include "base/xattrs.h"
#include <inttypes.h>
#include <stdio.h>

#include "base/checksum.h"
#include "engine/core/contents.h"
#include "engine/core/locate.h"
#include "engine/core/pending.h"
#include "engine/drain/step.h"

struct resolver {
    struct request *request;
    GPtrArray *nodes; /* all with deltas, deepest first */
};

static GPtrArray *list_xattrs(GBytes *xattrs)
{
    GPtrArray *names = g_ptr_array_new_with_free_func(g_free);
    struct wire_reader iterator = xattrs_iterate(xattrs);
    struct slice value;
    const char *name;

    while (xattrs_next(&iterator, &name, &value))
        g_ptr_array_add(names, g_strdup(name));
    return names;
}

/*
 * Copies the file as the mount shows it. What the disk no longer has stays a hole. A copy that is
 * `displaced` lacks the shelter of its directory, and so is for its owner alone.
 */
static int copy_shown(struct request *request, struct node *node, int fd, bool displaced)
{
    g_autofree char *buffer = g_malloc(EXTENT_SIZE);
    int rc = 0;

    for (uint64_t at = 0; rc == 0 && at < node_floor(node); at += EXTENT_SIZE) {
        size_t length = MIN(node_floor(node) - at, EXTENT_SIZE);
        int got = contents_read(request, node, buffer, length, at);

        engine_unlock(request->engine);
        if (got == 0)
            rc = disk_write_all(&request->errand, fd, buffer, length, at);
        else if (got != -ESTALE)
            rc = got == RETRY ? -EIO : got;
        engine_lock(request->engine);
    }

    struct plan_file copy = {
        .attr = node->attr,
        .fields = FIELDS_OF_NEW_FILE,
        .floor = node_floor(node),
        .xattrs = xattrs_ref(node->xattrs),
        .data = ranges_copy(&node->delta->data, 0, UINT64_MAX),
        .reserved = g_array_new(FALSE, FALSE, sizeof(struct range)),
    };
    copy.attr.mode &= ~(uint32_t)(S_ISUID | S_ISGID | (displaced ? S_IRWXG | S_IRWXO : 0));
    xattrs_assign(&copy.xattrs, XATTR_CAPABILITIES, NULL);
    if (displaced)
        xattrs_assign(&copy.xattrs, XATTR_ACCESS_ACL, NULL);
    copy.changed_xattrs = list_xattrs(copy.xattrs);
    if (request->engine->uid != 0)
        copy.fields &= ~(unsigned)(FIELD_UID | FIELD_GID);
    engine_unlock(request->engine);
    if (rc == 0)
        rc = step_write_data(request, &copy, fd);
    if (rc == 0)
        rc = step_write_attr(request, &copy, fd);
    engine_lock(request->engine);
    g_array_unref(copy.data);
    g_array_unref(copy.reserved);
    g_ptr_array_unref(copy.changed_xattrs);
    g_bytes_unref(copy.xattrs);
    return rc;
}

/* Opens `*dir`, or the nearest directory above it that still exists. */
static int open_nearby(struct request *request, struct node **dir)
{
    struct description found;

    for (;; *dir = (*dir)->home ? (*dir)->home : request->spindle->top) {
        request_enter_disk(request);
        int handle = locate_open(request, *dir, &found);
        request_leave_disk(request);
        if (handle != -ESTALE || (*dir)->is_top)
            return handle;
    }
}

/* The copy takes its name only when it is complete. Called without the lock. */
static int save_copy(struct request *request, struct node *node, int dir, const char *name,
                     bool displaced)
{
    const struct errand *errand = &request->errand;
    const struct attr private = {.mode = S_IFREG | S_IRUSR | S_IWUSR};
    g_autofree char *draft = g_strdup_printf(".exces-%016" PRIx64, checksum_new_seed());
    int fd = disk_make(errand, dir, draft, &private, NULL);

    if (fd < 0)
        return fd;
    engine_lock(request->engine);
    int rc = copy_shown(request, node, fd, displaced);
    engine_unlock(request->engine);
    if (rc == 0)
        rc = disk_fsync(errand, fd);
    disk_release(errand, fd);
    if (rc == 0)
        rc = disk_rename(errand, dir, draft, dir, name, RENAME_NOREPLACE);
    if (rc < 0)
        disk_remove(errand, dir, draft, false);
    return rc < 0 ? rc : disk_sync(errand);
}

static int rescue(struct request *request, struct node *node)
{
    struct node *home = node_hold(node->home ? node->home : request->spindle->top);
    g_autofree char *name = g_strdup(node->home ? node->home_name : "unnamed");
    g_autofree char *saved = step_conflict_name(name, checksum_new_seed());
    struct node *dir = home;
    int handle = open_nearby(request, &dir);

    bool displaced = dir != home || !node->home;
    engine_unlock(request->engine);
    int rc = handle < 0 ? handle : save_copy(request, node, handle, saved, displaced);
    disk_release(&request->errand, handle);
    if (rc == 0)
        step_report_conflict(request, home, name, dir, saved);
    engine_lock(request->engine);
    if (rc == 0)
        locate_unlist(request->spindle, dir);
    node_release(request->catalog, home);
    return rc;
}

static void abandon_changes(struct spindle *spindle, struct node *node)
{
    pending_uncount(spindle, node);
    delta_abandon(node->delta);
    pending_count(spindle, node);
    locate_data_changed(spindle, node, 0, UINT64_MAX);
    engine_notify_node(spindle->engine, node, true);
}

/*
 * Takes a node that the disk has lost out of the pending entries: as what they remove, and with
 * `as_shown` as what they show. Returns whether an entry still shows it.
 */
static bool unlink_from_entries(struct resolver *resolver, const struct node *node, bool as_shown)
{
    struct spindle *spindle = resolver->request->spindle;
    bool shown = false;

    for (unsigned i = 0; i < resolver->nodes->len; i++) {
        struct node *dir = resolver->nodes->pdata[i];
        GTreeNode *at = delta_entries_after(dir->delta, 0);

        while (at) {
            struct delta_entry *entry = g_tree_node_key(at);
            uint64_t cookie = entry->cookie;
            uint64_t on_disk = entry->on_disk == node->id || dir == node ? 0 : entry->on_disk;
            bool is_cancelled = entry->shown == node->id && as_shown;

            if (is_cancelled || entry->on_disk == node->id) {
                engine_notify_entry(spindle->engine, dir, entry->name);
                engine_notify_node(spindle->engine, dir, true);
            }
            /* Whatever it would have replaced is kept. */
            if (is_cancelled)
                entry->shown = on_disk;
            shown |= entry->shown == node->id;
            pending_uncount(spindle, dir);
            delta_settle_entry(dir->delta, entry, on_disk);
            pending_count(spindle, dir);
            at = delta_entries_after(dir->delta, cookie);
        }
    }
    return shown;
}

static bool shows_pending_names(const struct node *dir)
{
    for (GTreeNode *at = delta_entries_after(dir->delta, 0); at; at = g_tree_node_next(at))
        if (((const struct delta_entry *)g_tree_node_key(at))->shown)
            return true;
    return false;
}

static void make_again(struct resolver *resolver, struct node *dir)
{
    struct spindle *spindle = resolver->request->spindle;
    struct node *home = dir->home;

    if (!unlink_from_entries(resolver, dir, false) && home) {
        pending_add(spindle, home);
        pending_uncount(spindle, home);
        delta_change_entry(home->delta, names_cookie(spindle->catalog, dir->home_name),
                           dir->home_name, 0, dir->id);
        pending_count(spindle, home);
        engine_notify_entry(spindle->engine, home, dir->home_name);
        engine_notify_node(spindle->engine, home, true);
    }
    node_set_gone(spindle->catalog, dir);
    dir->gone = false;
    pending_uncount(spindle, dir);
    node_set_stamp(spindle->catalog, dir, &(struct stamp){.volume = dir->stamp.volume});
    node_set_home(spindle->catalog, dir, NULL, NULL);
    dir->delta->fields |= FIELDS_OF_NEW_FILE;
    dir->delta->error = 0;
    pending_count(spindle, dir);
    engine_notify_node(spindle->engine, dir, true);
}

static int resolve_missing(struct resolver *resolver, struct node *node)
{
    struct spindle *spindle = resolver->request->spindle;

    if (node->home && node->home->listed != 0)
        locate_unlist(spindle, node->home);
    if (node_is_dir(node) && shows_pending_names(node)) {
        make_again(resolver, node);
        return 0;
    }
    bool has_data = node->delta->fields & FIELD_DATA && node->attr.nlink > 0;
    int rc = has_data ? rescue(resolver->request, node) : 0;
    if (rc == 0) {
        unlink_from_entries(resolver, node, true);
        abandon_changes(spindle, node);
    }
    return rc;
}

static bool is_losing_a_name(const struct resolver *resolver, const struct node *node)
{
    for (unsigned i = 0; i < resolver->nodes->len; i++) {
        const struct node *dir = resolver->nodes->pdata[i];

        for (GTreeNode *at = delta_entries_after(dir->delta, 0); at; at = g_tree_node_next(at))
            if (((const struct delta_entry *)g_tree_node_key(at))->on_disk == node->id)
                return true;
    }
    return false;
}

static int resolve_present(struct resolver *resolver, struct node *node, struct description *found)
{
    struct spindle *spindle = resolver->request->spindle;

    /* A directory that was moved behind the mount stays where it was put. */
    if (node_is_dir(node))
        unlink_from_entries(resolver, node, true);
    if (!(node->delta->fields & FIELD_DATA) || stamp_same_contents(&node->stamp, &found->stamp))
        return 0;
    int rc = node->attr.nlink > 0 ? rescue(resolver->request, node) : 0;
    if (rc < 0)
        return rc;
    abandon_changes(spindle, node);
    /* An old ctime tells the next drain to keep the edited version, should its last name go. */
    if (is_losing_a_name(resolver, node))
        found->stamp.ctime = node->stamp.ctime;
    if (node->attr.nlink > 0)
        locate_take(spindle, node, found, found->attr.ctime);
    return 0;
}

static int resolve(struct resolver *resolver, struct node *node)
{
    struct request *request = resolver->request;
    struct description found = {0};

    request_enter_disk(request);
    int handle = locate_open(request, node, &found);
    int rc = handle < 0 ? handle : disk_describe(&request->errand, handle, "", true, &found);
    disk_release(&request->errand, handle);
    request_leave_disk(request);

    if (rc == -ESTALE)
        rc = resolve_missing(resolver, node);
    else if (rc == 0)
        rc = resolve_present(resolver, node, &found);
    description_clear(&found);
    return rc;
}

static unsigned depth_of(const struct node *node)
{
    unsigned depth = 0;

    for (; node->home; node = node->home)
        depth++;
    return depth;
}

static int deepest_first(const void *a, const void *b)
{
    return (int)depth_of(*(struct node *const *)b) - (int)depth_of(*(struct node *const *)a);
}

bool conflict_resolve_all(struct request *request)
{
    struct resolver resolver = {request, pending_hold_all(request->spindle)};
    g_autoptr(GPtrArray) stale = g_ptr_array_new();
    bool resolved = false;

    for (unsigned i = 0; i < resolver.nodes->len; i++) {
        struct node *node = resolver.nodes->pdata[i];

        if (node->delta->error == -ESTALE && node_is_on_disk(node))
            g_ptr_array_add(stale, node);
    }
    g_ptr_array_sort(stale, deepest_first);
    for (unsigned i = 0; i < stale->len; i++) {
        struct node *node = stale->pdata[i];

        node->delta->error = resolve(&resolver, node);
        resolved |= node->delta->error == 0;
    }
    pending_release_all(request->spindle, resolver.nodes);
    return resolved;
}
