#include "fuse/options.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/text.h"
#include "fuse/config_file.h"
#include "fuse/option_list.h"
#include "fuse/settings.h"

#define GO_ON      (-1)
#define EXIT_USAGE 2
#define USAGE                                                                                      \
    "Usage: exces-fuse [-f] [-d] [-o OPTION,...] [SOURCE] MOUNTPOINT\n"                            \
    "       exces-fuse --check [-o OPTION,...] [[SOURCE] MOUNTPOINT]\n"

static const char help[] = USAGE
    "Show SOURCE at MOUNTPOINT through a cache that keeps its disk asleep.\n"
    "MOUNTPOINT may be SOURCE itself. SOURCE and options may come from exces.conf(5).\n\n"
    "  -f             stay in the foreground\n"
    "  -d             stay in the foreground and print every request\n"
    "      --check    check the configuration, print the options in force, and mount nothing\n"
    "  -h, --help     show this help\n"
    "  -V, --version  show the version\n\n"
    "Options for -o:\n"
    "  config=FILE|none             default: /etc/exces.conf, or ~/.config/exces.conf\n"
    "  cache=DIR                    a directory on flash (default: enrolled flash, else RAM)\n"
    "  cache_size=SIZE              such as 8G (default: most of the free space)\n"
    "  ram_size=SIZE                of the cache in RAM (default: 128M)\n"
    "  state=DIR                    default: /var/lib/exces, or $XDG_STATE_HOME/exces\n"
    "  pin=PATH                     keep this on flash; may be repeated\n"
    "  exclude=PATTERN              never cache or buffer this data; may be repeated\n"
    "  write=back|through           buffer changes on flash (default), or not\n"
    "  write_on_close=*.EXT:@PROG   keep such writes in RAM until the file is closed\n"
    "  write_on_exit=*.EXT:@PROG    the same, until the program exits\n"
    "  flash_budget=SIZE|unlimited  most written to the flash in a day (auto)\n"
    "  policy=NAME                  auto, exces, smartsaver, psbc, greedydual or lru\n"
    "  base_power=WATTS             what the machine draws while it waits (15.8)\n"
    "  trace=FILE                   record the requests for 'exces sim'\n"
    "  spindown=auto|never|SECONDS  idle time before standby\n"
    "  max_spinups=N                most spin-ups in a day\n"
    "  max_dirty_age=TIME|never     longest that a change waits for the disk (24h)\n"
    "  profile=NAME|FILE            what the disk consumes and bears\n"
    "  disk=DEV[:DEV...]            the disks under SOURCE, if they cannot be found\n"
    "  power_query=yes|no           whether a disk may be asked if it spins\n"
    "  stop_command=COMMAND         stops the disk $1, for an awkward bridge\n"
    "                               (these seven as NAME@SUBDIR=VALUE: for the disk there)\n"
    "  learn=yes|no                 trace accesses, to learn hints for programs (no)\n"
    "  reconfig_misses=N            misses a minute above which the cache is refilled\n"
    "  reconfig_interval=SECONDS    least time between two such refills\n"
    "  rank_half_life=SECONDS       how soon an access loses half its weight\n"
    "  flash_wait=TIME              how long mount(8) waits for flash that holds changes\n"
    "  allow_other, allow_root, auto_unmount, ro, dev, suid, noexec, fsname=NAME, ...\n\n"
    "Exit status: 0 done, 1 failed, 2 wrong usage. See also exces-fuse(1) and exces(1).\n";

struct parser {
    GPtrArray *operands;
    GPtrArray *given; /* the options after -o */
    bool foreground;
    bool only_checks;
    struct config_file *config;
    struct error error;
};

static int refuse_usage(const char *complaint)
{
    log_error("%s", complaint);
    fputs(USAGE "Try 'exces-fuse --help'.\n", stderr);
    return EXIT_USAGE;
}

static int print_answer(const char *text)
{
    if (fputs(text, stdout) != EOF && fflush(stdout) == 0)
        return EXIT_SUCCESS;
    log_error("cannot write to standard output: %s", g_strerror(errno));
    return EXIT_FAILURE;
}

static int read_arguments(struct parser *parser, int argc, char **argv)
{
    static const struct option long_options[] = {{"help", no_argument, NULL, 'h'},
                                                 {"version", no_argument, NULL, 'V'},
                                                 {"check", no_argument, NULL, 'c'},
                                                 {0}};
    int letter;

    /* The leading '-' yields operands in place, as 1, even under POSIXLY_CORRECT. */
    optind = 0;
    for (int word = 1; (letter = getopt_long(argc, argv, "-:fdo:hV", long_options, NULL)) != -1;
         word = optind) {
        switch (letter) {
        case 1:
            g_ptr_array_add(parser->operands, optarg);
            break;
        case 'f':
            parser->foreground = true;
            break;
        case 'c':
            parser->only_checks = true;
            break;
        case 'd':
            option_list_split("debug", parser->given);
            break;
        case 'o':
            option_list_split(optarg, parser->given);
            break;
        case 'h':
            return print_answer(help);
        case 'V':
            return print_answer("exces-fuse " PACKAGE_VERSION "\n");
        case ':':
            return refuse_usage("-o needs a list of options");
        default:
            error_set(&parser->error, -EINVAL, "unknown option '%s'", argv[word]);
            return refuse_usage(parser->error.text);
        }
    }
    while (optind < argc)
        g_ptr_array_add(parser->operands, argv[optind++]);
    return GO_ON;
}

/* The fault lies in the file, so the usage would not help. */
static int refuse_config(const struct parser *parser)
{
    log_error("%s", parser->error.text);
    return EXIT_USAGE;
}

/* Takes config= out of the options, since the file's must come before the rest. */
static int load_config(struct parser *parser)
{
    static const char prefix[] = "config=";
    g_autofree char *path = NULL;

    for (unsigned i = parser->given->len; i-- > 0;) {
        if (!g_str_has_prefix(parser->given->pdata[i], prefix))
            continue;
        if (!path)
            path = g_strdup((const char *)parser->given->pdata[i] + strlen(prefix));
        g_ptr_array_remove_index(parser->given, i);
    }
    if (path && !*path)
        return refuse_usage("bad value '' for config; give a file, or none");
    return config_file_load(path, &parser->config, &parser->error) < 0 ? refuse_config(parser)
                                                                       : GO_ON;
}

/* Either directory may be NULL. */
static int gather(struct parser *parser, const char *source, const char *mountpoint,
                  struct mount_options *options)
{
    settings_init(options);
    options->foreground = parser->foreground;
    options->paths.source = g_strdup(source);
    options->paths.mountpoint = g_strdup(mountpoint);
    if (config_file_apply(parser->config, options, &parser->error) < 0)
        return refuse_config(parser);
    for (unsigned i = 0; i < parser->given->len; i++)
        if (settings_take(options, parser->given->pdata[i], &parser->error) < 0)
            return refuse_usage(parser->error.text);
    return GO_ON;
}

/* `label` may be NULL. */
static int print_options(const char *label, const struct mount_options *options)
{
    g_autofree char *shown = text_escape(label ? label : "");
    g_autofree char *list = option_list_format(options);
    g_autofree char *line = g_strdup_printf("%s%s%s\n", shown, label ? ": " : "", list);

    return print_answer(line);
}

static int print_every_mount(struct parser *parser)
{
    int status;
    const char *mountpoint;
    unsigned index = 0;

    do {
        struct mount_options options;

        mountpoint = config_file_mountpoint(parser->config, index++);
        status = gather(parser, NULL, mountpoint, &options);
        if (status == GO_ON)
            status = print_options(mountpoint ? mountpoint : "any other mount", &options);
        options_free(&options);
    } while (mountpoint && status == EXIT_SUCCESS);
    return status;
}

static int complete_options(struct parser *parser, struct mount_options *options)
{
    unsigned count = parser->operands->len;
    char **operands = (char **)parser->operands->pdata;

    if (count == 0 && parser->only_checks)
        return print_every_mount(parser);
    if (count == 0)
        return refuse_usage("too few arguments; give SOURCE and MOUNTPOINT");
    if (count > 2)
        return refuse_usage("too many arguments; give SOURCE and MOUNTPOINT, and options after -o");
    int status = gather(parser, count == 2 ? operands[0] : NULL, operands[count - 1], options);
    if (status != GO_ON)
        return status;
    if (parser->only_checks)
        return print_options(NULL, options);
    if (!options->paths.source) {
        error_set(&parser->error, -EINVAL,
                  "give SOURCE and MOUNTPOINT, or a source under [mount %s] in the configuration "
                  "file (%s)",
                  operands[0], config_file_path(parser->config));
        return refuse_usage(parser->error.text);
    }
    selection_add_top(options->selection, options->paths.source);
    selection_add_top(options->selection, options->paths.mountpoint);
    if (paths_resolve(&options->paths, &parser->error) < 0) {
        log_error("%s", parser->error.text);
        return EXIT_FAILURE;
    }
    settings_finish(options);
    return GO_ON;
}

int options_parse(int argc, char **argv, struct mount_options *options)
{
    g_autoptr(GPtrArray) operands = g_ptr_array_new();
    g_autoptr(GPtrArray) given = g_ptr_array_new_with_free_func(g_free);
    struct parser parser = {.operands = operands, .given = given};
    int status = read_arguments(&parser, argc, argv);

    *options = (struct mount_options){0};
    if (status == GO_ON)
        status = load_config(&parser);
    if (status == GO_ON)
        status = complete_options(&parser, options);
    if (status != GO_ON)
        options_free(options);
    g_clear_pointer(&parser.config, config_file_free);
    return status;
}

void options_free(struct mount_options *options)
{
    fuse_opt_free_args(&options->kernel_args);
    paths_free(&options->paths);
    g_clear_pointer(&options->disks, disk_settings_free);
    g_clear_pointer(&options->selection, selection_free);
    g_clear_pointer(&options->taken, g_ptr_array_unref);
    g_free(options->policy_name);
    g_free(options->fsname);
    *options = (struct mount_options){0};
}
