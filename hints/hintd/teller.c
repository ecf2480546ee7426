#include "hintd/teller.h"

#include "base/clock.h"
#include "base/log.h"
#include "hintd/messages.h"
#include "hintd/program.h"

/* Forgetting one costs no more than a second disclosure. */
#define RECENT_MAX 16

struct disclosure {
    pid_t group;
    int64_t start;
    char *program;
};

struct teller {
    struct link *link;
    bool verbose;
    GHashTable *known;
    struct disclosure recent[RECENT_MAX];
    unsigned next_recent;
};

struct teller *teller_create(struct link *link, bool verbose)
{
    struct teller *teller = g_new0(struct teller, 1);

    teller->link = link;
    teller->verbose = verbose;
    teller->known = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    return teller;
}

void teller_destroy(struct teller *teller)
{
    for (unsigned i = 0; i < RECENT_MAX; i++)
        g_free(teller->recent[i].program);
    g_hash_table_unref(teller->known);
    g_free(teller);
}

int teller_refresh(struct teller *teller, struct error *error)
{
    g_autoptr(json_object) result = NULL;
    json_object *item;
    int rc = link_call(teller->link, link_request("programs"), &result, error);

    g_hash_table_remove_all(teller->known);
    for (size_t i = 0; (item = messages_item(result, "programs", i)); i++) {
        char *program = program_from_json(json_object_object_get(item, "program"));

        if (program)
            g_hash_table_add(teller->known, program);
    }
    return rc;
}

static bool is_recent(const struct teller *teller, pid_t group, const char *program, int64_t start)
{
    for (unsigned i = 0; i < RECENT_MAX; i++) {
        const struct disclosure *recent = &teller->recent[i];

        if (recent->group == group && ABS(recent->start - start) < SECOND &&
            g_strcmp0(recent->program, program) == 0)
            return true;
    }
    return false;
}

static int disclose(struct teller *teller, pid_t group, const char *program, int64_t start,
                    const char *occasion, struct error *error)
{
    if (is_recent(teller, group, program, start))
        return 0;

    g_autoptr(json_object) result = NULL;
    json_object *request = link_request("disclose");

    json_object_object_add(request, "program", json_tokener_parse(program));
    json_object_object_add(request, "start", json_object_new_int64(start));
    int rc = link_call(teller->link, request, &result, error);
    if (rc < 0 || !messages_flag(result, "known"))
        return rc;

    struct disclosure *recent = &teller->recent[teller->next_recent++ % RECENT_MAX];
    g_free(recent->program);
    *recent = (struct disclosure){group, start, g_strdup(program)};
    if (teller->verbose)
        log_notice("disclosed at %s: %s", occasion, program);
    /* Someone else may have given it its hints. */
    return g_hash_table_contains(teller->known, program) ? 0 : teller_refresh(teller, error);
}

int teller_note_exec(struct teller *teller, pid_t pid, struct error *error)
{
    int64_t start = 0;
    g_autofree char *program =
        g_hash_table_size(teller->known) ? program_of_leader(pid, &start) : NULL;

    if (!program || !g_hash_table_contains(teller->known, program))
        return 0;
    return disclose(teller, pid, program, start, "exec", error);
}

int teller_note_first_access(struct teller *teller, pid_t group, const char *program, int64_t start,
                             struct error *error)
{
    return disclose(teller, group, program, start, "first access", error);
}
