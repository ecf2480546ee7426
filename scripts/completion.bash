# shellcheck shell=bash
# Completion for exces, exces-fuse and exces-hintd. The words come from each program's own help.

# _exces_offer WORD CANDIDATE...
_exces_offer() {
    mapfile -t COMPREPLY < <(compgen -W "${*:2}" -- "$1")
    [[ ${COMPREPLY[0]-} != *= ]] || compopt -o nospace 2>/dev/null
    return 0
}

# _exces_flags COMMAND...
_exces_flags() {
    "$@" --help 2>/dev/null | grep -E '^ +-' | grep -oE -- ' --[a-z][a-z-]*'
}

# _exces_commands COMMAND...: nothing for one that takes none.
_exces_commands() {
    "$@" --help 2>/dev/null | sed -nE 's/^  ([a-z][a-z-]*)  +[A-Z].*/\1/p'
}

_exces() {
    local command=("$1") next word candidates

    for next in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        _exces_commands "${command[@]}" | grep -qxF -- "$next" || break
        command+=("$next")
    done
    word=$2
    if [[ $word == -* ]]; then
        candidates=$(_exces_flags "${command[@]}")
    elif ((${#command[@]} == COMP_CWORD)); then
        candidates=$(_exces_commands "${command[@]}")
    fi
    _exces_offer "$word" "${candidates-}"
}

_exces_fuse() {
    local line=${COMP_LINE:0:COMP_POINT} options

    if [[ $line =~ \ -o\ +([^\ ]*,)?([a-z_]*)$ ]]; then
        options=$("$1" --help | sed -nE 's/^  ([a-z_]+=).*/\1/p; s/^  (allow_other.*)/\1/p' |
            sed -E 's/=[A-Z]+/=/; s/[,.]//g')
        local name=${BASH_REMATCH[2]}
        _exces_offer "$name" "$options"
        COMPREPLY=("${COMPREPLY[@]/#/"${2%"$name"}"}")
    elif [[ $2 == -* ]]; then
        _exces_offer "$2" -f -d -o "$(_exces_flags "$1")"
    fi
}

complete -o bashdefault -o default -F _exces exces exces-hintd
complete -o bashdefault -o default -F _exces_fuse exces-fuse
