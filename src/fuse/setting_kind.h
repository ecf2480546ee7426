#ifndef EXCES_FUSE_SETTING_KIND_H
#define EXCES_FUSE_SETTING_KIND_H

/* What the configuration file needs to know of an option to read its value as it was meant. */
enum setting_kind {
    SETTING_UNKNOWN,
    SETTING_WORD,    /* a choice, number, size or time: letter case and spaces do not matter */
    SETTING_FLAG,    /* has no value after -o, and yes or no in the file */
    SETTING_TEXT,    /* taken as it stands */
    SETTING_PATH,    /* likewise, and absolute in the file */
    SETTING_PROFILE, /* a word, or a path if it has a slash */
    SETTING_ITEM,    /* text; each time that it is given adds one */
    SETTING_JOINED,  /* items joined by colons; in the file, each line adds some */
};

#endif
