/* File names are arbitrary bytes; this makes them safe for terminals, logs and JSON. */
#ifndef EXCES_BASE_TEXT_H
#define EXCES_BASE_TEXT_H

/*
 * Returns printable UTF-8: control characters, bidirectional controls and invalid bytes become
 * \xNN. Escaping twice changes nothing more. The caller frees the result with g_free.
 */
char *text_escape(const char *bytes);

#endif
