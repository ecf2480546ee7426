#include "engine/core/locate.h"
#include "engine/drain/step.h"

static bool has_changes(const struct plan_file *file)
{
    return file->in_use && (file->fields || file->changed_xattrs || file->arrivals);
}

/* A file that was deleted here and edited there stays, under another name. */
static int keep_edited(struct request *request, const struct plan *plan, struct plan_file *file,
                       int handle)
{
    struct plan_name *name = file->departures->data;
    g_autofree char *kept = step_conflict_name(name->name, plan->id);
    int dir = step_open(request, name->dir);
    int rc = dir < 0 ? dir : disk_link(&request->errand, handle, dir, kept);

    disk_release(&request->errand, dir);
    if (rc < 0 && rc != -EEXIST)
        return rc;
    step_report_conflict(request, name->dir->node, name->name, name->dir->node, kept);
    return 0;
}

static void check_file(struct request *request, struct plan_file *file)
{
    struct description found;
    int handle = locate_open(request, file->node, &found);

    file->exists = handle >= 0;
    if (handle < 0) {
        file->foreign = true;
        if (handle != -ESTALE || has_changes(file))
            file->error = handle;
        return;
    }
    file->seen = found.stamp;
    file->foreign = !stamp_same_version(&file->stamp, &found.stamp);
    file->edited = S_ISREG(file->attr.mode) && !stamp_same_contents(&file->stamp, &found.stamp);
    if (file->edited && plan_writes_data(file))
        file->error = -ESTALE;
    step_open_up(request, file, handle, &found.attr);
    disk_release(&request->errand, handle);
}

void plan_check(struct request *request, struct plan *plan)
{
    for (unsigned i = 0; i < plan->files->len; i++) {
        struct plan_file *file = plan->files->pdata[i];

        if (plan_is_new(file))
            continue;
        step_begin(request);
        file->error = 0;
        check_file(request, file);
        step_end(request);
    }
    for (unsigned i = 0; i < plan->files->len; i++) {
        struct plan_file *file = plan->files->pdata[i];

        if (!file->edited || file->error || file->attr.nlink > 0 || !file->departures)
            continue;
        step_begin(request);
        int handle = step_open(request, file);
        file->error = handle < 0 ? handle : keep_edited(request, plan, file, handle);
        disk_release(&request->errand, handle);
        step_end(request);
    }
}
