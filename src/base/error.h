/* A message for the user that travels up beside a negative errno. */
#ifndef EXCES_BASE_ERROR_H
#define EXCES_BASE_ERROR_H

/* `text` names the cause and the way out. It may hold raw file names: escape it to show it. */
struct error {
    char text[2048];
};

/* Fills `error`, if not NULL, and returns `code`. */
int error_set(struct error *error, int code, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
