# shellcheck shell=bash
# Shared by the mount helpers and exces-flash. "make install" fills in the directories.

# mount(8) starts its helpers without a PATH.
PATH=@bindir@:/usr/sbin:/usr/bin:/sbin:/bin
export PATH

say() {
    echo "${0##*/}: $*" >&2
}

# answer_help HELP [ARGUMENT...]: exits if the first argument asks for the help or the version.
answer_help() {
    case ${2-} in
    -h | --help) echo "$1" && exit ;;
    -V | --version) echo "${0##*/} @VERSION@" && exit ;;
    esac
}

has_systemd() {
    ((EUID == 0)) && [[ -d /run/systemd/system ]]
}

# is_within PATH DIR
is_within() {
    [[ $1/ == "${2%/}"/* ]]
}

# option_value NAME OPTIONS: prints the last value given, if any.
option_value() {
    if [[ ,$2 =~ .*,$1=((\\.|[^,\\])*) ]]; then
        local value=${BASH_REMATCH[1]//\\,/,}

        # shellcheck disable=SC2059 # as a format, it has its octal escapes read
        printf -- "${value//%/%%}"
    fi
}

# options_in_force OPTIONS SOURCE MOUNTPOINT: prints them together with those of exces.conf.
options_in_force() {
    exces-fuse --check -o "$1" -- "$2" "$3"
}

# unescape NAME...: turns \xNN, as findmnt --raw prints it, back into bytes in those variables.
unescape() {
    local variable

    for variable; do
        printf -v "$variable" %b "${!variable}"
    done
}

# is_source SHOWN PATH: whether a SOURCE as "exces enroll --list" shows it is that directory.
is_source() {
    local real

    real=$(realpath -m -- "$2")
    [[ $1 == "$real" || $(printf %b "$1") == "$real" ]]
}

mount_unit() {
    systemd-escape --path --suffix=mount -- "$@"
}
