#include "fuse/options.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "fuse/settings.h"

#define GO_ON      (-1)
#define EXIT_USAGE 2
#define USAGE      "Usage: exces-fuse [-f] [-d] [-o OPTION,...] SOURCE MOUNTPOINT\n"

static const char help[] = USAGE
    "Show SOURCE at MOUNTPOINT through a cache that keeps its disk asleep.\n"
    "MOUNTPOINT may be SOURCE itself.\n\n"
    "  -f             stay in the foreground\n"
    "  -d             stay in the foreground and print every request\n"
    "  -h, --help     show this help\n"
    "  -V, --version  show the version\n\n"
    "Options for -o:\n"
    "  cache=DIR                    a directory on flash (default: enrolled flash, else RAM)\n"
    "  cache_size=SIZE              such as 8G (default: most of the free space)\n"
    "  ram_size=SIZE                of the cache in RAM (default: 128M)\n"
    "  state=DIR                    default: /var/lib/exces, or $XDG_STATE_HOME/exces\n"
    "  write=back|through           buffer changes on flash (default), or not\n"
    "  write_on_close=*.EXT:@PROG   keep such writes in RAM until the file is closed\n"
    "  write_on_exit=*.EXT:@PROG    the same, until the program exits\n"
    "  policy=NAME                  what decides which data is kept on flash\n"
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
    "  allow_other, allow_root, auto_unmount, ro, dev, suid, noexec, fsname=NAME, ...\n\n"
    "Exit status: 0 done, 1 failed, 2 wrong usage. See also exces-fuse(1) and exces(1).\n";

struct parser {
    struct mount_options *options;
    int operand_count;
    struct error error;
};

static void take_operand(struct parser *parser, const char *operand)
{
    if (parser->operand_count == 0)
        parser->options->paths.source = g_strdup(operand);
    else if (parser->operand_count == 1)
        parser->options->paths.mountpoint = g_strdup(operand);
    parser->operand_count++;
}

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
    static const struct option long_options[] = {
        {"help", no_argument, NULL, 'h'}, {"version", no_argument, NULL, 'V'}, {0}};
    int letter;

    /* The leading '-' yields operands in place, as 1, even under POSIXLY_CORRECT. */
    optind = 0;
    for (int word = 1; (letter = getopt_long(argc, argv, "-:fdo:hV", long_options, NULL)) != -1;
         word = optind) {
        switch (letter) {
        case 1:
            take_operand(parser, optarg);
            break;
        case 'f':
            parser->options->foreground = true;
            break;
        case 'd':
            settings_take(parser->options, "debug", NULL);
            break;
        case 'o':
            if (settings_take(parser->options, optarg, &parser->error) < 0)
                return refuse_usage(parser->error.text);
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
        take_operand(parser, argv[optind++]);
    return GO_ON;
}

static int complete_options(struct parser *parser)
{
    struct mount_options *options = parser->options;

    if (parser->operand_count < 2)
        return refuse_usage("too few arguments; give SOURCE and MOUNTPOINT");
    if (parser->operand_count > 2)
        return refuse_usage("too many arguments; give SOURCE and MOUNTPOINT, and options after -o");
    if (paths_resolve(&options->paths, &parser->error) < 0) {
        log_error("%s", parser->error.text);
        return EXIT_FAILURE;
    }
    settings_finish(options);
    return GO_ON;
}

int options_parse(int argc, char **argv, struct mount_options *options)
{
    struct parser parser = {.options = options};

    settings_init(options);

    int status = read_arguments(&parser, argc, argv);
    if (status == GO_ON)
        status = complete_options(&parser);
    if (status != GO_ON)
        options_free(options);
    return status;
}

void options_free(struct mount_options *options)
{
    fuse_opt_free_args(&options->kernel_args);
    paths_free(&options->paths);
    g_clear_pointer(&options->disks, disk_settings_free);
    g_free(options->policy_name);
    g_free(options->fsname);
    *options = (struct mount_options){0};
}
