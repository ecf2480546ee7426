/* Commands for the user to paste. */
#ifndef EXCES_CLI_SHELL_H
#define EXCES_CLI_SHELL_H

/*
 * Any bytes as one printable word. What cannot be printed takes the form $'\xNN', which bash, zsh
 * and ksh read. Free it with g_free.
 */
char *shell_word(const char *bytes);

#endif
