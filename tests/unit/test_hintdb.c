#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "control/hint_json.h"
#include "hintdb/hintdb.h"

static struct hint_record record_for(const char *path, enum hint_pattern pattern)
{
    return (struct hint_record){
        (char *)path, 1, {pattern, HINT_TIME_UNKNOWN, HINT_TIME_UNKNOWN, 0, NULL, 0}};
}

static void put(struct hintdb *db, const char *path, enum hint_pattern pattern)
{
    struct hint_record record = record_for(path, pattern);

    hintdb_put(db, HINTDB_STANDING, &record);
}

static void learn(struct hintdb *db, uid_t uid)
{
    struct hint_record record = record_for("learned", HINT_LOOP);
    struct program program = {uid, "/bin/p", "/", (char *[]){"p", "", NULL}};
    g_autoptr(GPtrArray) hints = g_ptr_array_new();

    g_ptr_array_add(hints, &record);
    hintdb_learn(db, &(struct learned){.program = &program, .hints = hints});
}

static void assert_hints(struct hintdb *db, const char *within, const char *expected)
{
    g_autoptr(GPtrArray) records = hintdb_hints(db, HINTDB_STANDING, ANY_USER, within);
    g_autoptr(GString) text = g_string_new(NULL);

    for (unsigned i = 0; i < records->len; i++) {
        const struct hint_record *record = records->pdata[i];

        g_string_append_printf(text, "%s%s:%c", i ? " " : "", record->path,
                               *hint_pattern_name(record->hint.pattern));
    }
    assert_string_equal(text->str, expected);
}

static void renames_move_whole_names_only(void **state G_GNUC_UNUSED)
{
    struct hintdb *db = hintdb_create();

    put(db, "\xff/\xfe", HINT_LOOP);
    put(db, "\xff.", HINT_LOOP);
    put(db,
        "\xff"
        "0",
        HINT_LOOP);
    put(db, "b/\xfe", HINT_RANDOM);
    put(db, "b/\xfe", HINT_WRITE);
    assert_hints(db, "\xff", "\xff/\xfe:l");
    hintdb_rename(db, "\xff", "b", true);
    assert_hints(db, TOP_PATH,
                 "b/\xfe:l \xff.:l \xff/\xfe:r \xff/\xfe:w \xff"
                 "0:l");
    hintdb_rename(db, "b", "\xff", false);
    assert_hints(db, "\xff", "\xff/\xfe:l \xff/\xfe:w");
    hintdb_destroy(db);
}

static void the_programs_learned_longest_ago_are_dropped(void **state G_GNUC_UNUSED)
{
    struct hintdb *db = hintdb_create();

    for (uid_t uid = 0; uid < HINTDB_PROGRAMS_MAX; uid++)
        learn(db, uid);
    learn(db, 0);
    learn(db, HINTDB_PROGRAMS_MAX);
    g_autoptr(GPtrArray) programs = hintdb_programs(db, ANY_USER, NULL);
    const struct learned *oldest = programs->pdata[0];
    assert_int_equal(programs->len, HINTDB_PROGRAMS_MAX);
    assert_int_equal(oldest->program->uid, 2);
    assert_int_equal(g_strv_length(oldest->program->arguments), 2);
    hintdb_forget(db);
    assert_true(hintdb_is_empty(db));
    hintdb_destroy(db);
}

static void use_everything(struct hintdb *db)
{
    g_ptr_array_unref(hintdb_hints(db, HINTDB_STANDING, ANY_USER, TOP_PATH));
    g_ptr_array_unref(hintdb_programs(db, ANY_USER, TOP_PATH));
    g_ptr_array_unref(hintdb_pins(db, TOP_PATH));
    hintdb_rename(db, "a", "b", true);
    learn(db, 9);
    hintdb_forget(db);
    hintdb_destroy(db);
}

static void a_damaged_image_is_refused_or_harmless(void **state G_GNUC_UNUSED)
{
    const struct hint_cluster cluster = {0, 1, 0.5, 1, {0}};
    struct hint_record record = record_for("a", HINT_RANDOM);
    struct hintdb *db = hintdb_create();
    size_t size;

    record.hint.clusters = &cluster;
    record.hint.cluster_count = 1;
    hintdb_put(db, HINTDB_STANDING, &record);
    hintdb_pin(db, "a");
    learn(db, 1);
    g_autofree uint8_t *image = g_bytes_unref_to_data(hintdb_image(db), &size);
    hintdb_destroy(db);
    assert_int_equal(hintdb_load(image, size, &db), 0);
    assert_hints(db, TOP_PATH, "a:r");
    use_everything(db);

    assert_int_equal(hintdb_load(image, 0, &db), -EBADMSG);
    assert_int_equal(hintdb_load(image, size - 4096, &db), -EBADMSG);
    /* Past the first page, which is the schema, nearly all that is not zero is a row. */
    for (size_t at = 0; at<size; at += at> 100 && at < 4096 ? 61 : 1) {
        if (image[at] == 0)
            continue;
        image[at] ^= 0x15;
        if (hintdb_load(image, size, &db) == 0)
            use_everything(db);
        image[at] ^= 0x15;
    }
}

/* ' stands for ". */
static void assert_refused(const char *fields, const char *expected)
{
    g_autofree char *text = g_strdelimit(g_strdup_printf("{'hints':[{%s}]}", fields), "'", '"');
    g_autoptr(json_object) message = protocol_parse_message(text, strlen(text));
    g_autoptr(GPtrArray) hints = hint_records_new();
    g_autoptr(GPtrArray) programs = learned_list_new();
    struct error error = {""};

    assert_non_null(message);
    assert_int_equal(hint_json_parse_import(message, hints, programs, &error), -EINVAL);
    if (!g_str_has_prefix(error.text, expected))
        fail_msg("%s gave: %s", fields, error.text);
}

#define RANDOM "'path':'a','pattern':'random',"

static void faults_are_named_with_their_places(void **state G_GNUC_UNUSED)
{
    assert_refused("'pattern':'loop'", "hints[0].path: this is missing");
    assert_refused("'path':7,'pattern':'loop'", "hints[0].path: this must be a string");
    assert_refused("'path':'a%00','pattern':'loop'", "hints[0].path: this must be a string");
    assert_refused("'path':'/a','pattern':'loop'", "hints[0].path: a path must be relative");
    assert_refused("'path':'a/','pattern':'loop'", "hints[0].path: no part");
    assert_refused("'path':'%2E%2E','pattern':'loop'", "hints[0].path: no part");
    assert_refused("'path':'a','pattern':[]", "hints[0].pattern:");
    assert_refused(RANDOM "'uid':4294967295", "hints[0].uid:");
    assert_refused(RANDOM "'first_seconds':-1", "hints[0].first_seconds:");
    assert_refused(RANDOM "'last_seconds':1e99", "hints[0].last_seconds:");
    assert_refused(RANDOM "'last_seconds':'5'", "hints[0].last_seconds:");
    assert_refused(RANDOM "'clusters':{}", "hints[0].clusters: this must be a list");
    assert_refused(RANDOM "'clusters':[null]", "hints[0].clusters[0]:");
    assert_refused(RANDOM "'clusters':[{'offset':0,'length':0}]", "hints[0].clusters[0]: a cl");
    assert_refused(RANDOM "'clusters':[{'offset':9223372036854775807,'length':1}]",
                   "hints[0].clusters[0]: a cluster must end");
    assert_refused(RANDOM "'clusters':[{'offset':0,'length':1,'followers':[0,1]}]",
                   "hints[0].clusters[0].followers[1]:");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(renames_move_whole_names_only),
        cmocka_unit_test(the_programs_learned_longest_ago_are_dropped),
        cmocka_unit_test(a_damaged_image_is_refused_or_harmless),
        cmocka_unit_test(faults_are_named_with_their_places),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
