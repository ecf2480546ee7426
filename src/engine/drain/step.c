#include "engine/drain/step.h"

#include <limits.h>
#include <stdio.h>

#include "base/checksum.h"
#include "base/log.h"
#include "engine/core/locate.h"

#define CONFLICTS_KEPT 100

void step_begin(struct request *request)
{
    engine_lock(request->engine);
    request_enter_disk(request);
}

void step_end(struct request *request)
{
    request_leave_disk(request);
    engine_unlock(request->engine);
}

int step_open(struct request *request, const struct plan_file *file)
{
    struct description found;
    int handle =
        file->exists ? locate_open(request, file->node, &found) : plan_knock_on_error(file);

    /* A new file has no stamp in the catalog to be held against. */
    if (handle >= 0 && file->seen.ino != 0 && !stamp_same_file(&file->seen, &found.stamp)) {
        disk_release(&request->errand, handle);
        return -ENOENT;
    }
    /* Only a check may call it a conflict: by now the file may have been touched. */
    return handle == -ESTALE ? -ENOENT : handle;
}

void step_set_home(struct request *request, struct plan_file *file, const struct plan_file *dir,
                   const char *name)
{
    engine_lock(request->engine);
    file->exists = node_set_home(request->catalog, file->node, dir->node, name);
    engine_unlock(request->engine);
}

int step_holds(struct request *request, int dir, const char *name, const struct plan_file *file)
{
    struct description found;
    int rc = disk_stat(&request->errand, dir, name, &found);

    if (rc < 0)
        return rc;
    if ((found.attr.mode ^ file->attr.mode) & S_IFMT)
        return 0;
    return plan_is_new(file) || stamp_same_file(&file->stamp, &found.stamp);
}

void step_open_up(struct request *request, const struct plan_file *dir, int handle,
                  const struct attr *found)
{
    struct attr opened = *found;

    opened.mode |= S_IRWXU;
    if (S_ISDIR(found->mode) && request->engine->uid != 0 && request->engine->uid == found->uid &&
        opened.mode != found->mode && dir->fields & FIELD_MODE)
        disk_set_attr(&request->errand, handle, &opened, FIELD_MODE);
}

char *step_conflict_name(const char *name, uint64_t seed)
{
    const int suffix_length = sizeof ".exces-conflict-12345678" - 1;

    return g_strdup_printf("%.*s.exces-conflict-%08x", NAME_MAX - suffix_length, name,
                           (unsigned)checksum(name, strlen(name), seed));
}

static char *path_of(struct request *request, struct node *dir, const char *name)
{
    g_autofree char *above = names_disk_path(request->catalog, dir);

    return g_build_filename(above ? above : "", name, NULL);
}

void step_report_conflict(struct request *request, struct node *dir, const char *name,
                          struct node *other_dir, const char *other_name)
{
    GArray *conflicts = request->engine->drain.conflicts;

    engine_lock(request->engine);
    g_autofree char *path = path_of(request, dir, name);
    g_autofree char *other = path_of(request, other_dir, other_name);
    if (conflicts->len == CONFLICTS_KEPT)
        g_array_remove_index(conflicts, 0);
    problems_add(conflicts, path, other);
    engine_unlock(request->engine);
    log_warning("conflict: %s changed both through the mount and directly in SOURCE; the other "
                "version is kept as %s",
                path, other);
}

int step_move_aside(struct request *request, const struct plan *plan, struct plan_name *name,
                    int dir)
{
    g_autofree char *aside = step_conflict_name(name->name, plan->id);
    int rc = disk_rename(&request->errand, dir, name->name, dir, aside, RENAME_NOREPLACE);

    name->dir->relist = true;
    if (rc == 0)
        step_report_conflict(request, name->dir->node, name->name, name->dir->node, aside);
    return rc;
}
