# shellcheck shell=bash
# Completion for ringway. It asks the program for its subcommands and flags, so it cannot fall behind.
_ringway() {
  local word=${COMP_WORDS[COMP_CWORD]} choices
  if [[ $COMP_CWORD -eq 1 && $word != -* ]]; then
    choices=$("$1" --help | sed -n '/^Subcommands:/I,/^$/s/^  \([a-z]\+\) .*/\1/p')
  elif [[ $word == -* ]]; then
    choices=$("$1" "${COMP_WORDS[@]:1:COMP_CWORD>1}" --help | grep -E '^ +-' | grep -oE -- '--[a-z-]+')
  fi
  mapfile -t COMPREPLY < <(compgen -W "${choices:-}" -- "$word")
}
complete -o default -F _ringway ringway
