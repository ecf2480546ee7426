#include "base/inifile.h"

#include <errno.h>
#include <ini.h>
#include <string.h>

#include "base/spelling.h"
#include "base/text_file.h"

#define LARGEST_FILE (1 << 20)

struct parser {
    struct inifile *file;
    const char *rest; /* of the text */
    int number;       /* of `line`, from 1 */
    char *line;       /* trimmed */
    const char *head; /* inih's copy of its start */
    int refused_line;
    struct error *error;
};

int inifile_refuse(const struct inifile *file, int line, struct error *error, const char *format,
                   ...)
{
    va_list args;

    va_start(args, format);
    g_autofree char *reason = g_strdup_vprintf(format, args);
    va_end(args);
    return error_set(error, -EINVAL, "%s:%d: %s", file->path, line, reason);
}

static void refuse(struct parser *parser, const char *reason)
{
    parser->refused_line = parser->number;
    inifile_refuse(parser->file, parser->number, parser->error, "%s", reason);
}

static void free_entry(void *element)
{
    struct inifile_entry *entry = element;

    g_free(entry->key);
    g_free(entry->value);
    g_free(entry->comment);
    g_free(entry);
}

static void free_section(void *element)
{
    struct inifile_section *section = element;

    g_free(section->kind);
    g_free(section->name);
    g_ptr_array_unref(section->entries);
    g_free(section);
}

void inifile_free(struct inifile *file)
{
    g_free(file->path);
    g_ptr_array_unref(file->sections);
    g_free(file);
}

static struct inifile_section *add_section(struct inifile *file, int line)
{
    struct inifile_section *section = g_new0(struct inifile_section, 1);

    section->line = line;
    section->entries = g_ptr_array_new_with_free_func(free_entry);
    g_ptr_array_add(file->sections, section);
    return section;
}

static bool is_comment_or_empty(const char *text)
{
    g_autofree char *trimmed = spelling_trim(text);

    return !*trimmed || *trimmed == '#' || *trimmed == ';';
}

/* Where the comment after an unquoted value begins; else the end of the text. */
static const char *find_comment(const char *text)
{
    const char *at = text;

    while (*at && !(strchr("#;", *at) && (at == text || g_ascii_isspace(at[-1]))))
        at++;
    return at;
}

/* Turns each \xNN but \x00 into its byte. Other backslashes stay, as patterns use them. */
static void unescape(char *text)
{
    char *to = text;

    for (const char *at = text; *at; to++) {
        bool is_escape = g_str_has_prefix(at, "\\x") && g_ascii_isxdigit(at[2]) &&
                         g_ascii_isxdigit(at[3]) && !g_str_has_prefix(at, "\\x00");

        if (is_escape)
            *to = (char)(g_ascii_xdigit_value(at[2]) * 16 + g_ascii_xdigit_value(at[3]));
        else
            *to = *at;
        at += is_escape ? strlen("\\xNN") : 1;
    }
    *to = '\0';
}

/* Fills in the value and the comment. A value that goes on after its quotes keeps them. */
static void read_value(struct parser *parser, const char *typed, struct inifile_entry *entry)
{
    /* A word processor curls them. */
    static const char *const quotes[][2] = {
        {"\"", "\""}, {"'", "'"}, {"\u201c", "\u201d"}, {"\u2018", "\u2019"}};
    g_autofree char *text = spelling_trim(typed);
    const char *start = text;
    const char *end = find_comment(text);
    const char *rest = end;

    for (size_t i = 0; i < G_N_ELEMENTS(quotes); i++) {
        if (!g_str_has_prefix(text, quotes[i][0]))
            continue;
        const char *closing = strstr(text + strlen(quotes[i][0]), quotes[i][1]);
        if (!closing) {
            refuse(parser, "the quote is not closed; put the whole value in double quotes");
        } else if (is_comment_or_empty(closing + strlen(quotes[i][1]))) {
            start = text + strlen(quotes[i][0]);
            end = closing;
            rest = closing + strlen(quotes[i][1]);
        }
    }
    g_autofree char *value = g_strndup(start, (size_t)(end - start));
    if (!g_utf8_validate(value, -1, NULL))
        refuse(parser, "this is not UTF-8 or UTF-16; save the file as UTF-8, or write the odd "
                       "bytes as \\xNN within quotes");
    entry->is_quoted = start != text;
    entry->value = entry->is_quoted ? g_steal_pointer(&value) : spelling_trim(value);
    entry->comment = spelling_trim(rest);
    if (entry->is_quoted)
        unescape(entry->value);
}

/* Not left to inih, which cuts a heading to 49 bytes and never reports an empty section. */
static void take_heading(struct parser *parser)
{
    const char *end = strchr(parser->line, ']');

    while (end && !is_comment_or_empty(end + 1))
        end = strchr(end + 1, ']');
    if (!end) {
        refuse(parser, "a heading must end with ], and have a line to itself");
        return;
    }
    g_autofree char *inside = g_strndup(parser->line + 1, (size_t)(end - parser->line - 1));
    g_autofree char *heading = spelling_trim(inside);
    size_t kind_length = strspn(heading, G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "_-");
    struct inifile_section *section = add_section(parser->file, parser->number);
    struct inifile_entry name = {0};

    read_value(parser, heading + kind_length, &name);
    if (*name.comment)
        refuse(parser, "put a name that holds # or ; in quotes");
    section->kind = g_ascii_strdown(heading, (gssize)kind_length);
    section->name = name.value;
    g_free(name.comment);
}

/* inih gets no more than fits its buffer, or it would take the tail for another line. */
static char *next_line(char *buffer, int size, void *context)
{
    struct parser *parser = context;
    size_t length = strcspn(parser->rest, "\r\n");

    if (!*parser->rest || parser->refused_line)
        return NULL;
    g_autofree char *raw = g_strndup(parser->rest, length);
    parser->rest += length;
    parser->rest += g_str_has_prefix(parser->rest, "\r\n") ? 2 : *parser->rest != '\0';
    parser->number++;
    g_free(parser->line);
    parser->line = spelling_trim(raw);
    parser->head = buffer;
    if (*parser->line == '[')
        take_heading(parser);
    g_strlcpy(buffer, *parser->line == '[' ? "" : parser->line, (size_t)size - 2);
    return buffer;
}

/* A path may be longer than inih's buffer, so the value is read from the whole line. */
static int take_pair(void *context, const char *section G_GNUC_UNUSED, const char *key,
                     const char *value)
{
    struct parser *parser = context;
    GPtrArray *sections = parser->file->sections;
    struct inifile_entry *entry = g_new0(struct inifile_entry, 1);

    g_ptr_array_add(((struct inifile_section *)sections->pdata[sections->len - 1])->entries, entry);
    entry->line = parser->number;
    entry->key = spelling_trim(key);
    read_value(parser, parser->line + (value - parser->head), entry);
    return !parser->refused_line;
}

static int parse(struct inifile *file, const char *text, struct error *error)
{
    struct parser parser = {.file = file, .rest = text, .error = error};
    struct inifile_section *top = add_section(file, 0);

    top->kind = g_strdup("");
    top->name = g_strdup("");
    int bad_line = ini_parse_stream(next_line, &parser, take_pair, &parser);
    g_free(parser.line);
    if (bad_line && bad_line != parser.refused_line)
        return inifile_refuse(file, bad_line, error,
                              "expected key = value, a [heading], or a comment after #");
    return parser.refused_line ? -EINVAL : 0;
}

int inifile_read(const char *path, struct inifile **file, struct error *error)
{
    g_autoptr(GString) text = g_string_new(NULL);
    FILE *stream = fopen(path, "re");
    int result = stream ? text_file_read(stream, LARGEST_FILE, text) : -errno;

    if (stream)
        fclose(stream);
    if (result < 0)
        return error_set(error, result, "cannot read %s: %s", path, strerror(-result));
    if (strlen(text->str) < text->len)
        return error_set(error, -EILSEQ, "%s is not text; save it as UTF-8", path);
    *file = g_new(struct inifile, 1);
    **file = (struct inifile){g_strdup(path), g_ptr_array_new_with_free_func(free_section)};
    result = parse(*file, text->str, error);
    if (result < 0)
        g_clear_pointer(file, inifile_free);
    return result;
}
