#include "sim/workloads/builtin.h"

#define REBUILT(paper) " (reconstructed from " paper ")"

const struct builtin builtins[] = {
    {"programming", "make, grep, music and scp in turn" REBUILT("SmartSaver"), write_programming},
    {"networking", "mail, then a film beside scp and ftp" REBUILT("SmartSaver"), write_networking},
    {"mobile", "make, grep and music on three devices" REBUILT("PS-BC"), write_mobile},
    {"server", "a search engine and NFS on two devices" REBUILT("PS-BC"), write_server},
    {"playback", "two MPEG files, with hints" REBUILT("Bursty"), write_playback},
    {"concurrent", "the same beside an MP3 encoder" REBUILT("Bursty"), write_concurrent},
    {"make", "a kernel build, with hints" REBUILT("Bursty"), write_make},
    {"speech", "random reads of a language model" REBUILT("Bursty"), write_speech},
    {"idle", "an hour of logging" REBUILT("the EXCES paper"), write_idle},
    {"developer", "an hour of editing and building" REBUILT("the EXCES paper"), write_developer},
    {"office", "an hour with an office suite" REBUILT("the EXCES paper"), write_office},
    {"postmark", "a mail server's small files" REBUILT("the EXCES paper"), write_postmark},
    {"home-week", "a week of a home server (synthetic)", write_home_week},
    {"evening", "ten minutes of video and logging, as in make bench-evening", write_evening},
    {0},
};

const struct builtin *builtin_find(const char *name)
{
    for (const struct builtin *builtin = builtins; builtin->name; builtin++)
        if (g_ascii_strcasecmp(name, builtin->name) == 0)
            return builtin;
    return NULL;
}

struct workload *builtin_create(const struct builtin *builtin)
{
    struct script script;

    script_begin(&script);
    builtin->write(&script);
    return script_finish(&script);
}
