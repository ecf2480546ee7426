#include "fuse/signals.h"

#include <signal.h>

#include "base/thread.h"

struct signals {
    struct loop *loop;
    struct notifier *notifier;
    pthread_t thread;
};

static sigset_t ending_signals(void)
{
    sigset_t set;

    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGHUP);
    return set;
}

static void do_nothing(int number)
{
    (void)number;
}

void signals_block(void)
{
    sigset_t set = ending_signals();

    pthread_sigmask(SIG_BLOCK, &set, NULL);
    sigaction(SIGPIPE, &(struct sigaction){.sa_handler = do_nothing}, NULL);
}

static void *await_signal(void *argument)
{
    struct signals *signals = argument;
    sigset_t set = ending_signals();
    int number;

    sigwait(&set, &number);
    notifier_stop(signals->notifier);
    loop_stop(signals->loop);
    return NULL;
}

struct signals *signals_start(struct loop *loop, struct notifier *notifier)
{
    struct signals *signals = g_new0(struct signals, 1);

    signals->loop = loop;
    signals->notifier = notifier;
    thread_start(&signals->thread, "signals", await_signal, signals);
    return signals;
}

void signals_finish(struct signals *signals)
{
    pthread_kill(signals->thread, SIGHUP);
    pthread_join(signals->thread, NULL);
    g_free(signals);
}
