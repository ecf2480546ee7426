#include "hintd/student.h"

#include "base/log.h"
#include "engine/fs.h"
#include "hintd/backlog.h"
#include "hintd/messages.h"
#include "hintd/program.h"
#include "hintd/revise.h"

struct student {
    struct link *link;
    struct teller *teller;
    bool verbose;
    struct backlog *backlog;
    int64_t cursor;
};

struct student *student_create(struct link *link, struct teller *teller, int64_t min_run,
                               bool verbose)
{
    struct student *student = g_new(struct student, 1);

    *student = (struct student){link, teller, verbose, backlog_create(min_run), 0};
    return student;
}

void student_destroy(struct student *student)
{
    backlog_destroy(student->backlog);
    g_free(student);
}

json_object *student_trace_request(const struct student *student, int wait_ms)
{
    json_object *request = link_request("trace");

    json_object_object_add(request, "cursor", json_object_new_int64(student->cursor));
    json_object_object_add(request, "wait_ms", json_object_new_int(wait_ms));
    return request;
}

static int begin_run(struct student *student, json_object *run, struct error *error)
{
    g_autofree char *program = program_from_json(json_object_object_get(run, "program"));
    int64_t start = messages_number(run, "start");

    if (!program ||
        !backlog_begin(student->backlog, (uint64_t)messages_number(run, "id"), program, start) ||
        json_object_object_get(run, "end"))
        return 0;
    return teller_note_first_access(student->teller, (pid_t)messages_number(run, "group"), program,
                                    start, error);
}

static void end_run(struct student *student, json_object *run)
{
    if (json_object_object_get(run, "end") &&
        backlog_end(student->backlog, (uint64_t)messages_number(run, "id"),
                    messages_number(run, "end")) &&
        student->verbose)
        log_notice("queued the run of process group %d", (int)messages_number(run, "group"));
}

static void forget(struct student *student)
{
    if (student->verbose)
        log_notice("forgot all runs, %u of them queued", student_waiting(student));
    backlog_clear(student->backlog);
}

int student_take_trace(struct student *student, json_object *result, struct error *error)
{
    json_object *item;
    struct access access;
    int rc = 0;

    student->cursor = json_object_get_int64(json_object_object_get(result, "cursor"));
    if (messages_flag(result, "erased")) {
        forget(student);
        rc = teller_refresh(student->teller, error);
    }
    for (size_t i = 0; (item = messages_item(result, "runs", i)); i++) {
        int outcome = begin_run(student, item, error);

        rc = outcome < 0 ? outcome : rc;
    }
    for (size_t i = 0; (item = messages_item(result, "accesses", i)); i++)
        if (messages_parse_access(item, &access))
            backlog_note(student->backlog, (uint64_t)messages_number(item, "run"), &access);
    for (size_t i = 0; (item = messages_item(result, "runs", i)); i++)
        end_run(student, item);
    return rc;
}

unsigned student_waiting(const struct student *student)
{
    return backlog_waiting(student->backlog);
}

static json_object *request_about(const char *command, const char *program)
{
    json_object *request = link_request(command);

    json_object_object_add(request, "program", json_tokener_parse(program));
    return request;
}

/* Fills `*stored` even on failure. */
static int recall(struct student *student, const char *program, GArray **stored,
                  struct error *error)
{
    g_autoptr(json_object) result = NULL;
    json_object *request = request_about("hints", program);
    json_object *item;

    json_object_object_add(request, "node", json_object_new_int(FS_ROOT_ID));
    int rc = link_call(student->link, request, &result, error);
    for (size_t i = 0; (item = messages_item(result, "programs", i)); i++) {
        g_autofree char *listed = program_from_json(json_object_object_get(item, "program"));

        if (g_strcmp0(listed, program) == 0)
            break;
    }
    *stored = messages_parse_lesson(item);
    return rc;
}

static int store(struct student *student, const char *program, const GArray *lesson,
                 struct error *error)
{
    g_autoptr(json_object) news = NULL;
    g_autoptr(json_object) result = NULL;

    /* What the user had forgotten during the analysis must not come back. */
    int rc = link_call(student->link, student_trace_request(student, 0), &news, error);
    if (rc < 0)
        return rc;
    if (messages_flag(news, "erased"))
        return 0;

    json_object *request = request_about("learn", program);
    json_object_object_add(request, "hints", messages_format_lesson(lesson));
    rc = link_call(student->link, request, &result, error);
    if (rc == 0)
        rc = teller_refresh(student->teller, error);
    if (rc == 0 && student->verbose)
        log_notice("learned %u hints: %s", lesson->len, program);
    return rc;
}

int student_learn(struct student *student, struct error *error)
{
    g_autofree char *program = NULL;
    g_autoptr(GArray) stored = NULL;
    struct run *run = backlog_take(student->backlog, &program);

    if (!run)
        return 0;
    g_autoptr(GArray) seen = lesson_of_run(run);
    run_destroy(run);

    int rc = recall(student, program, &stored, error);
    if (rc < 0)
        return rc;

    g_autoptr(GArray) lesson = revise_lesson(stored, seen);
    if (lesson)
        return store(student, program, lesson, error);
    if (student->verbose)
        log_notice("kept the stored hints, as this run saw less: %s", program);
    return 0;
}
