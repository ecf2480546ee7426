#include "fuse/signals.h"

#include <signal.h>
#include <stdatomic.h>

#include "base/thread.h"

#define NUDGE_SIGNAL       SIGUSR1
#define NUDGE_MICROSECONDS 5000

struct signals {
    struct fuse_session *session;
    struct notifier *notifier;
    pthread_t loop_thread;
    pthread_t thread;
    atomic_bool loop_has_ended;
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
    sigaction(NUDGE_SIGNAL, &(struct sigaction){.sa_handler = do_nothing}, NULL);
}

static void *await_signal(void *argument)
{
    struct signals *signals = argument;
    sigset_t set = ending_signals();
    int number;

    sigwait(&set, &number);
    notifier_stop(signals->notifier);
    fuse_session_exit(signals->session);
    /* The loop looks at that flag only when its wait is interrupted. */
    while (!signals->loop_has_ended) {
        pthread_kill(signals->loop_thread, NUDGE_SIGNAL);
        g_usleep(NUDGE_MICROSECONDS);
    }
    return NULL;
}

struct signals *signals_start(struct fuse_session *session, struct notifier *notifier)
{
    struct signals *signals = g_new0(struct signals, 1);

    signals->session = session;
    signals->notifier = notifier;
    signals->loop_thread = pthread_self();
    thread_start(&signals->thread, "signals", await_signal, signals);
    return signals;
}

void signals_finish(struct signals *signals)
{
    signals->loop_has_ended = true;
    pthread_kill(signals->thread, SIGHUP);
    pthread_join(signals->thread, NULL);
    g_free(signals);
}
