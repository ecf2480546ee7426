#include "cli/json_places.h"

#include <glib.h>
#include <stdbool.h>
#include <string.h>

#include "base/spelling.h"

#define SPACES " \t\r\n"

struct walk {
    const char *at;
    GString *place;
    const char *message;
    const char *found;
    const char *repeat;
};

static void skip(struct walk *walk, const char *characters)
{
    walk->at += strspn(walk->at, characters);
}

static void skip_string(struct walk *walk)
{
    char quote = *walk->at++;

    while (*walk->at && *walk->at != quote)
        walk->at += *walk->at == '\\' && walk->at[1] ? 2 : 1;
    walk->at += *walk->at != '\0';
}

/* Adds the name to the place and to `names`, and goes on to its value. */
static void enter_member(struct walk *walk, GHashTable *names)
{
    const char *start = walk->at;

    skip_string(walk);
    g_autofree char *typed = g_strndup(start + 1, (size_t)MAX(walk->at - start - 2, 0));
    char *name = spelling_key(typed);
    g_string_append_printf(walk->place, "%s%s", walk->place->len > 0 ? "." : "", name);
    if (!g_hash_table_add(names, name) && !walk->repeat)
        walk->repeat = start;
    skip(walk, SPACES ":");
}

static void walk_value(struct walk *walk);

static void walk_container(struct walk *walk)
{
    g_autoptr(GHashTable) names = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    bool is_object = *walk->at++ == '{';
    size_t length = walk->place->len;

    skip(walk, SPACES);
    for (size_t index = 0; !strchr("]}", *walk->at); index++) {
        const char *start = walk->at;

        if (is_object)
            enter_member(walk, names);
        else
            g_string_append_printf(walk->place, "[%zu]", index);
        if (g_str_has_prefix(walk->message, walk->place->str) &&
            strchr(".[:", walk->message[walk->place->len]))
            walk->found = start;
        walk_value(walk);
        g_string_truncate(walk->place, length);
        skip(walk, SPACES ",");
    }
    walk->at += *walk->at != '\0';
}

static void walk_value(struct walk *walk)
{
    if (*walk->at == '{' || *walk->at == '[')
        walk_container(walk);
    else if (*walk->at == '"' || *walk->at == '\'')
        skip_string(walk);
    else
        walk->at += strcspn(walk->at, SPACES ",]}");
}

static struct walk walk_text(const char *text, const char *message)
{
    struct walk walk = {.at = text, .place = g_string_new(NULL), .message = message};

    skip(&walk, SPACES);
    walk.found = walk.at;
    walk_value(&walk);
    g_string_free(g_steal_pointer(&walk.place), TRUE);
    return walk;
}

const char *json_places_find(const char *text, const char *message)
{
    return walk_text(text, message).found;
}

const char *json_places_find_repeat(const char *text)
{
    return walk_text(text, "").repeat;
}
