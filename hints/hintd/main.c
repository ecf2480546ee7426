#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "base/units.h"
#include "control/client.h"
#include "hintd/serve.h"

#define GO_ON           (-1)
#define EXIT_USAGE      2
#define DEFAULT_MIN_RUN (60 * SECOND)
#define USAGE           "Usage: exces-hintd [--once] [--min-run TIME] [--syslog] [--verbose] MOUNT\n"

static const char help[] =
    USAGE "Learn how programs use an EXCES mount, and tell it when they start again, so that\n"
          "it fetches their files in one spin-up. Ends when the mount does.\n\n"
          "      --once          learn from the runs that have finished, and exit\n"
          "      --min-run TIME  ignore shorter runs, such as 90s or 5min (default: 1min)\n"
          "      --syslog        log to syslog, not to standard error\n"
          "  -v, --verbose       say what is learned and disclosed\n"
          "  -h, --help          show this help\n"
          "  -V, --version       show the version\n\n"
          "Runs are analysed only on mains power.\n"
          "Exit status: 0 done, 1 failed, 2 wrong usage. See also exces-hintd(8).\n";

static int refuse_usage(const char *complaint)
{
    if (complaint)
        log_error("%s", complaint);
    fputs(USAGE "Try 'exces-hintd --help'.\n", stderr);
    return EXIT_USAGE;
}

static int print_answer(const char *text)
{
    if (fputs(text, stdout) != EOF && fflush(stdout) == 0)
        return EXIT_SUCCESS;
    log_error("cannot write to standard output: %s", strerror(errno));
    return EXIT_FAILURE;
}

static int read_options(int argc, char **argv, struct serve_config *config)
{
    static const struct option options[] = {{"once", no_argument, NULL, '1'},
                                            {"min-run", required_argument, NULL, 'm'},
                                            {"verbose", no_argument, NULL, 'v'},
                                            {"help", no_argument, NULL, 'h'},
                                            {"version", no_argument, NULL, 'V'},
                                            {"syslog", no_argument, NULL, 's'},
                                            {0}};
    int letter;

    while ((letter = getopt_long(argc, argv, "vhV", options, NULL)) != -1) {
        switch (letter) {
        case '1':
            config->once = true;
            break;
        case 'm':
            if (units_parse_duration(optarg, &config->min_run) < 0)
                return refuse_usage("bad value for --min-run; give a time such as 90s or 5min");
            break;
        case 's':
            log_use_syslog();
            break;
        case 'v':
            config->verbose = true;
            break;
        case 'h':
            return print_answer(help);
        case 'V':
            return print_answer("exces-hintd " PACKAGE_VERSION "\n");
        default:
            return refuse_usage(NULL);
        }
    }
    return argc - optind == 1 ? GO_ON : refuse_usage("give one MOUNT");
}

int main(int argc, char **argv)
{
    struct serve_config config = {.min_run = DEFAULT_MIN_RUN};
    struct error error;
    int status = read_options(argc, argv, &config);

    if (status != GO_ON)
        return status;

    const char *mount = argv[optind];
    /* From exces-fuse: even a glance at the mount could make an early umount fail as busy. */
    const char *given = getenv("EXCES_HINTD_ADDRESS");
    bool was_told = given && protocol_parse_address(given, &config.address);
    int rc = was_told ? 0 : control_locate(mount, &config.address, &error);

    if (rc == 0 && chdir("/") < 0)
        rc = error_set(&error, -errno, "cannot change to /: %s", strerror(errno));
    if (rc == 0)
        rc = serve(&config, &error);
    if (rc == 0 || (was_told && (rc == -ESHUTDOWN || rc == -EADDRINUSE)))
        return EXIT_SUCCESS;
    log_error("%s: %s", mount, error.text);
    return EXIT_FAILURE;
}
