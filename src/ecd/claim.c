#include "ecd/claim.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "base/io.h"

#define CLAIMS "claims"

static int open_claims(const char *state_dir)
{
    g_autofree char *path = g_build_filename(state_dir, CLAIMS, NULL);

    return io_result(open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
}

/* Creates the missing levels of an absolute path, each one durably. */
static int create_dirs(const char *path)
{
    int fd = io_result(open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));

    if (fd != -ENOENT)
        return fd;
    g_autofree char *parent_path = g_path_get_dirname(path);
    g_autofree char *name = g_path_get_basename(path);
    int parent = create_dirs(parent_path);
    if (parent < 0)
        return parent;
    fd = io_open_private_dir(parent, name);
    close(parent);
    return fd;
}

static int explain(struct error *error, int rc, const char *state_dir)
{
    if (rc >= 0)
        return rc;
    return error_set(error, rc,
                     "cannot use the state directory %s: %s; name another with state=", state_dir,
                     strerror(-rc));
}

int claim_read(const char *state_dir, const char *source_identity, struct label *claim,
               struct error *error)
{
    int dir = open_claims(state_dir);
    int rc = dir < 0 ? dir : label_read(dir, source_identity, claim);

    if (dir >= 0)
        close(dir);
    if (rc == -EPROTO)
        return error_set(error, rc, "%s/" CLAIMS "/%s was written by a newer release; use that one",
                         state_dir, source_identity);
    if (rc == -EBADMSG)
        return error_set(error, rc,
                         "%s/" CLAIMS "/%s is damaged, and a cache may hold changes to this "
                         "SOURCE; run 'exces recover' on that cache",
                         state_dir, source_identity);
    if (rc == -ENOENT)
        return 0;
    return rc == 0 ? 1 : explain(error, rc, state_dir);
}

int claim_write(const char *state_dir, const struct label *claim, struct error *error)
{
    g_autofree char *path = g_build_filename(state_dir, CLAIMS, NULL);
    int dir = create_dirs(path);
    int rc = dir < 0 ? dir : label_write(dir, claim->source_identity, claim);

    if (dir >= 0)
        close(dir);
    return explain(error, rc, state_dir);
}

int claim_remove(const char *state_dir, const char *source_identity, struct error *error)
{
    int dir = open_claims(state_dir);
    int rc = dir < 0 ? dir : io_result(unlinkat(dir, source_identity, 0));

    if (rc == 0)
        rc = io_result(fsync(dir));
    if (dir >= 0)
        close(dir);
    return explain(error, rc == -ENOENT ? 0 : rc, state_dir);
}

int claim_open_fallback(const char *state_dir, const char *source_identity, uint64_t cache_id,
                        char **name)
{
    *name = g_strdup_printf("%s.%016" PRIx64, source_identity, cache_id);
    return open_claims(state_dir);
}

char *claim_default_state_dir(void)
{
    const char *state_home = g_getenv("XDG_STATE_HOME");

    if (geteuid() == 0)
        return g_strdup("/var/lib/exces");
    if (state_home && g_path_is_absolute(state_home))
        return g_build_filename(state_home, "exces", NULL);
    return g_build_filename(g_get_home_dir(), ".local", "state", "exces", NULL);
}
